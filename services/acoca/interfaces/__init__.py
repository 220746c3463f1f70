"""The services' interfaces. A caller cannot tell a local service from one behind gRPC."""
