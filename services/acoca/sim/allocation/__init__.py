"""The allocation papers' experiments, run with the allocators of the platform."""
