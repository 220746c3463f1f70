"""Response models that several routes share."""
