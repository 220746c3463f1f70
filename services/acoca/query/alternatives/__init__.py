"""Choosing among providers whose entities overlap, and failing over between them."""
