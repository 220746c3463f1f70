"""Providers' rate limits and budgets, and consumers' budgets, shared among resolver replicas."""
