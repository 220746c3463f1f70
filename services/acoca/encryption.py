"""Authenticated encryption of what the records keep secret."""

from __future__ import annotations

import hmac
import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_NONCE_BYTES = 12


class Cipher:
    """AES-256-GCM under a key derived from `secret`, which must be random: it is not stretched.

    `key_id` tells secrets apart, and may be stored and shown.
    """

    def __init__(self, secret: bytes) -> None:
        self.key_id = hmac.digest(secret, b"name", "sha256").hex()[:32]
        self._aes = AESGCM(hmac.digest(secret, b"key", "sha256"))

    def encrypt(self, plain: bytes, associated: bytes | None = None) -> bytes:
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._aes.encrypt(nonce, plain, associated)

    def decrypt(self, encrypted: bytes, associated: bytes | None = None) -> bytes:
        """Raises `ValueError` if it was altered, or made with another key or other associated data."""
        try:
            return self._aes.decrypt(encrypted[:_NONCE_BYTES], encrypted[_NONCE_BYTES:], associated)
        except InvalidTag:
            raise ValueError("it fails authentication") from None
