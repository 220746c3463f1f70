"""Subscribes to the topics of pushed providers, and hands their messages to ingest."""
