"""What the platform remembers: the ledger, and the journals that feed it."""

from acoca.records.factory import Records, open_records

__all__ = ["Records", "open_records"]
