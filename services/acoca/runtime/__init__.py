"""Puts services together. Only this package knows whether a call is local or goes over gRPC."""
