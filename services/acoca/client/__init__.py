"""The Python client. These names are the package's public ones, and importing them loads no service."""

from acoca.client.asynchronous import AsyncClient, AsyncSubscription
from acoca.client.blocking import Client, Subscription
from acoca.client.errors import (
    BadRequest,
    BadSignature,
    ClientError,
    ConnectionFailed,
    Forbidden,
    NotFound,
    ProvidersFailed,
    TooManyRequests,
    Unauthorized,
    Unavailable,
)
from acoca.client.models import Answer, AnswerWarning, Event, Ledger, LedgerRow, Meta, Receipt
from acoca.client.webhooks import verify_webhook

__all__ = [
    "Answer",
    "AnswerWarning",
    "AsyncClient",
    "AsyncSubscription",
    "BadRequest",
    "BadSignature",
    "Client",
    "ClientError",
    "ConnectionFailed",
    "Event",
    "Forbidden",
    "Ledger",
    "LedgerRow",
    "Meta",
    "NotFound",
    "ProvidersFailed",
    "Receipt",
    "Subscription",
    "TooManyRequests",
    "Unauthorized",
    "Unavailable",
    "verify_webhook",
]
