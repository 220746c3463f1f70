"""Authentication by API key, and each caller's permissions."""

from __future__ import annotations

import hmac
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import Literal

from acoca.config import Config, LiveConfig, Sla
from acoca.config.platform import ADMIN_CONSUMER, ANONYMOUS, digest_of
from acoca.domain.errors import BadRequest, ConfigError, Forbidden, Unauthorized, Unavailable
from acoca.domain.quantities import Rate
from acoca.domain.suggest import suggest
from acoca.gateway.loopback import is_loopback, require_local
from acoca.interfaces.registry import Admission

_HOW_TO_SEND = "Send the header 'Authorization: Bearer KEY'."


@dataclass(frozen=True, slots=True)
class Caller:
    """`consumer` is the name that the ledger bills. The first of `slas` is the default."""

    consumer: str
    slas: Mapping[str, Sla]
    defined_slas: Collection[str]
    has_key: bool
    admin: Literal["no", "read", "write"]
    rate_limit: Rate | None = None

    def pick_sla(self, name: str | None) -> tuple[str, Sla]:
        if name is None:
            name = next(iter(self.slas))
        if name in self.slas:
            return name, self.slas[name]
        if name in self.defined_slas:
            raise Forbidden(f"The SLA '{name}' is not one of this consumer's: {', '.join(self.slas)}.")
        raise BadRequest(f"Unknown SLA {name[:100]!r}. {suggest(name, self.slas)}")

    def require_admin(self, doing: str, *, write: bool = False) -> None:
        """`doing` begins the refusal's sentence, as in "Reading the whole ledger"."""
        if self.admin == "write" or (self.admin == "read" and not write):
            return
        if self.admin == "read":
            raise Forbidden(f"{doing} needs the admin key, and the configuration sets no admin_key.")
        if self.has_key:
            raise Forbidden(f"{doing} needs the admin key.")
        raise Unauthorized(f"{doing} needs the admin key. {_HOW_TO_SEND}")


class Access:
    """Identifies callers by API key.

    Keys are found by their SHA-256 digests, and once accepted by a dict's keyed hash, so the time taken
    tells nothing about a key that is nearly right.

    `write_key` is the demo's. It allows what an admin key does, and unlike one it shuts nobody out.
    """

    def __init__(
        self,
        config: LiveConfig,
        admission: Callable[[], Admission] = lambda: "configured",
        write_key: str | None = None,
    ) -> None:
        self._admission = admission
        self._write_key = write_key
        self._by_digest: dict[bytes, Caller] = {}
        self._by_header: dict[bytes | None, Caller] = {}
        self._digests: dict[str, bytes] = {}
        self._anonymous: Caller | None = None
        config.follow(self._configure)

    @property
    def has_keys(self) -> bool:
        """False only where callers need none, and every route is for this machine alone."""
        return bool(self._by_digest) or self._anonymous is None

    def identify(self, peer: str | None, headers: Mapping[bytes, bytes]) -> Caller:
        """Header names are in lower case. Raises `Unauthorized`, `Forbidden` or `Unavailable`."""
        authorization = headers.get(b"authorization")
        if caller := self._by_header.get(authorization):
            return caller
        if authorization and self._by_digest:
            scheme, _, key = authorization.partition(b" ")
            if scheme.lower() != b"bearer":
                raise Unauthorized(f"The Authorization header is not of the Bearer kind. {_HOW_TO_SEND}")
            if caller := self._by_digest.get(sha256(key.strip()).digest()):
                if authorization == b"Bearer " + key.strip():  # one spelling, so one entry for each key
                    self._by_header[authorization] = caller
                return caller
            raise Unauthorized("The key is not known.")
        return self._without_key(peer, headers, _HOW_TO_SEND)

    def identify_by_key(self, key: bytes | None, peer: str | None, headers: Mapping[bytes, bytes]) -> Caller:
        """As `identify`, for a request to a proxy, whose Authorization header is for the API."""
        if key and self._by_digest:
            if caller := self._by_digest.get(sha256(key.strip()).digest()):
                return caller
            raise Unauthorized("The key in Acoca-Key is not known.")
        return self._without_key(peer, headers, "Send the header 'Acoca-Key: KEY'.")

    def _without_key(self, peer: str | None, headers: Mapping[bytes, bytes], how_to_send: str) -> Caller:
        if self._anonymous is None:
            if self._admission() == "nobody":
                raise Unavailable("Keys cannot be checked until the registry has been read from the records.")
            raise Unauthorized(f"A key is needed. {how_to_send}")
        require_local(peer, headers)
        return self._anonymous

    def stream_token(self, consumer: str, subscription: str) -> str | None:
        """Opens one event stream, for as long as the consumer keeps its key. None if it has no key."""
        digest = self._digests.get(consumer)
        return hmac.new(digest, f"events {subscription}".encode(), sha256).hexdigest() if digest else None

    def is_stream_token(self, token: str, consumer: str, subscription: str) -> bool:
        expected = self.stream_token(consumer, subscription)
        return expected is not None and hmac.compare_digest(token.encode(), expected.encode())

    def _configure(self, config: Config) -> None:
        slas, admission = config.slas, self._admission()
        self._by_header = {}
        if admission == "nobody":
            self._by_digest, self._digests, self._anonymous = {}, {}, None
            return
        self._by_digest = {
            consumer.digest: Caller(
                name, {sla: slas[sla] for sla in consumer.slas}, slas, True, "no", consumer.rate_limit
            )
            for name, consumer in config.consumers.items()
        }
        if config.admin_key:
            self._by_digest[digest_of(config.admin_key)] = Caller(ADMIN_CONSUMER, slas, slas, True, "write")
        self._digests = {caller.consumer: digest for digest, caller in self._by_digest.items()}
        if self._write_key:
            self._by_header[f"Bearer {self._write_key}".encode()] = Caller(
                ANONYMOUS, slas, slas, True, "write"
            )
        anonymous = Caller(ANONYMOUS, slas, slas, False, "no" if config.admin_key else "read")
        self._anonymous = None if config.consumers or admission == "keys" else anonymous


def check_listen_address(config: Config, host: str) -> None:
    if not (config.consumers or config.admin_key or is_loopback(host)):
        raise ConfigError(
            f"Listening on {host or 'every address'} without keys would let anyone spend at your providers; "
            "add consumers to the configuration, or use --host 127.0.0.1"
        )
