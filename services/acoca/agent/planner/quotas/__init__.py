"""Quotas: what a call is worth, and its scarcity price under a rate limit or budget. No I/O."""
