"""The `curves` allocator: a miss curve for each service, and the best allocation along them."""
