"""Durable records: the ledger and its journals, documents, notifications, history and statistics."""

from acoca.records.factory import Records, open_records

__all__ = ["Records", "open_records"]
