"""HTTP for retrievals: the client, URLs, headers and conditional requests."""
