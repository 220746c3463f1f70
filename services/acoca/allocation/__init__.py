"""Allocators, which divide a limited cache among services. No I/O."""
