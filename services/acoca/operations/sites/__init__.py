"""Which site holds what, when cache memory has several."""
