"""Decoders from a reply's bytes to a JSON value."""
