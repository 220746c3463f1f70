"""The multi-site controller: which site holds what, when cache memory has several."""
