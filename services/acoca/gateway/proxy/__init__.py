"""The proxy dialect: an API's own requests, answered through the cache."""
