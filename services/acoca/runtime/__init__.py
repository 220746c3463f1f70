"""The composition root. Only this package knows whether a call is local or goes over gRPC."""
