"""Providers' rate limits and budgets, shared among resolver replicas."""
