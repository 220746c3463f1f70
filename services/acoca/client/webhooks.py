"""Signature verification for the receiver of a subscription's webhook."""

from __future__ import annotations

import hmac
import re
import time
from base64 import b64decode, b64encode
from collections.abc import Mapping

from acoca.client.errors import BadSignature
from acoca.client.models import Event, read_answer

_SECONDS = re.compile(r"[0-9]{1,18}")


def verify_webhook(secret: str, headers: Mapping[str, str], body: bytes, *, tolerance: float = 300) -> Event:
    """The event in a callback's untouched `body`.

    Raises `BadSignature` unless `secret` signed it within `tolerance` seconds of now.
    """
    sent = {name.lower(): value for name, value in headers.items()}
    message, timestamp = sent.get("webhook-id", ""), sent.get("webhook-timestamp", "")
    signed = f"{message}.{timestamp}.".encode(errors="replace") + body
    expected = b"v1," + b64encode(hmac.digest(b64decode(secret.removeprefix("whsec_")), signed, "sha256"))
    offered = sent.get("webhook-signature", "").encode(errors="replace").split()
    if not any(hmac.compare_digest(expected, signature) for signature in offered):
        raise BadSignature("The webhook's signature is missing or wrong.")
    if not _SECONDS.fullmatch(timestamp) or abs(time.time() - int(timestamp)) > tolerance:
        raise BadSignature(f"The webhook was not signed within {tolerance:g} s of now.")
    subscription, _, sequence = message.rpartition("_")
    return Event(subscription, int(sequence), read_answer(body))
