"""Billing: the one rule for what an answer earns, and the form in which a billed answer is sent."""
