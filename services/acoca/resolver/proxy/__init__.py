"""Calls to a proxy's API, whose replies are passed on as they are instead of being mapped."""
