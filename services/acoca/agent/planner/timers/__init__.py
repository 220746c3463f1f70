"""Timers: finding clients that ask on a period, and retrieving just before they do. No I/O."""
