"""Pushed providers in queries: their readings in memory, merged with polled values and judged."""
