"""Dividing the cache among services: what they ask for, what they need, and when quotas move."""
