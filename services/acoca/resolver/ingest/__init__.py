"""Pushed providers: maps their messages, and keeps their readings in the records."""
