"""The encryption keys, and the stored form of an encrypted document. No I/O."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct

from acoca.domain.errors import ConfigError, Unavailable

if TYPE_CHECKING:
    from acoca.encryption import Cipher

KEY_VARIABLE = "ACOCA_ENCRYPTION_KEY"
MIN_KEY_CHARACTERS = 32
MAX_KEYS = 8

_PREFIX = b'{"format":2,"cipher":"aes-256-gcm",'


class _Envelope(Struct, kw_only=True):
    """A version that knows no encryption takes this for a newer format, and leaves it alone."""

    format: int = 2
    cipher: str = "aes-256-gcm"
    key_id: str
    data: bytes


class UnknownKey(Unavailable):
    """A document is encrypted with a key that this process was not given."""


class Keyring:
    """The keys in the environment. The first encrypts, and each decrypts. With none, bodies stay plain."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        """Raises `ConfigError`."""
        written = environment.get(KEY_VARIABLE, "").strip()
        ciphers = _ciphers([key.strip() for key in written.split(",")]) if written else []
        self._ciphers = {cipher.key_id: cipher for cipher in ciphers}
        self.key_id = ciphers[0].key_id if ciphers else None

    def encrypt(self, kind: str, name: str, body: bytes) -> bytes:
        if self.key_id is None:
            return body
        data = self._ciphers[self.key_id].encrypt(body, _address(kind, name))
        return msgspec.json.encode(_Envelope(key_id=self.key_id, data=data))

    def decrypt(self, kind: str, name: str, stored: bytes) -> tuple[bytes, str | None]:
        """The body, and its key's id if it had one. Raises `UnknownKey`, or `ValueError` for damage."""
        if not stored.startswith(_PREFIX):
            return stored, None
        try:
            envelope = msgspec.json.decode(stored, type=_Envelope)
        except msgspec.DecodeError as error:
            raise ValueError(str(error)) from None
        if cipher := self._ciphers.get(envelope.key_id):
            return cipher.decrypt(envelope.data, _address(kind, name)), envelope.key_id
        if self._ciphers:
            raise UnknownKey(
                f"The stored secrets are encrypted with a key that is not in {KEY_VARIABLE}; "
                "add that key, after a comma."
            )
        raise UnknownKey(
            f"The stored secrets are encrypted, and {KEY_VARIABLE} is not set; set it to their key."
        )


def _ciphers(keys: list[str]) -> list[Cipher]:
    from acoca.encryption import Cipher  # Without a key, cryptography need not be loaded.

    if len(keys) > MAX_KEYS:
        raise ConfigError(f"{KEY_VARIABLE} has {len(keys)} keys, and may have {MAX_KEYS}; remove the oldest")
    for number, key in enumerate(keys, 1):
        if len(key) < MIN_KEY_CHARACTERS or len(key.split()) > 1:
            raise ConfigError(
                f"key {number} of {KEY_VARIABLE} must have at least {MIN_KEY_CHARACTERS} characters and no "
                "space; make one with `openssl rand -hex 32`, and put commas between several"
            )
    return [Cipher(os.fsencode(key)) for key in keys]


def _address(kind: str, name: str) -> bytes:
    """Authenticated with the body, so that one document cannot be passed off as another."""
    return msgspec.json.encode([kind, name])
