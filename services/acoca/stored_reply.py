"""A proxied reply as a snapshot holds it: encrypted, since an API may repeat a client's credential in it."""

from __future__ import annotations

import msgspec
from msgspec import Struct

from acoca.config.proxy import REPLY
from acoca.domain.context import Snapshot
from acoca.domain.header_lines import headers_in
from acoca.domain.money import Micros
from acoca.encryption import Cipher
from acoca.http_cache import ReplyPolicy, vary_key
from acoca.interfaces.proxy import ProxyReply, ProxyRequest


class StoredReply(Struct, frozen=True):
    """A reply that may be served again. Its age counts from `born_at`. Field names are stored."""

    reply: ProxyReply
    policy: ReplyPolicy
    vary_key: str
    born_at: float

    def variant_for(self, request: ProxyRequest) -> str:
        """Empty if this reply will do for the request, or else a name for the variant that it needs."""
        if not self.policy.vary:
            return ""
        needed = vary_key(self.policy.vary, headers_in(request.headers))
        return "" if needed == self.vary_key else needed

    def as_snapshot(self, request: ProxyRequest, sent_at: float, cost_micros: Micros) -> Snapshot:
        encrypted = Cipher(request.secret).encrypt(msgspec.msgpack.encode(self))
        times = sent_at, self.reply.received_at, sent_at
        return Snapshot(request.source, *times, (REPLY,), [REPLY], [encrypted], cost_micros=cost_micros)


_decode = msgspec.msgpack.Decoder(StoredReply).decode


def decrypted(value: bytes, request: ProxyRequest) -> StoredReply | None:
    """None if the snapshot's value is damaged, or was made for another request."""
    try:
        return _decode(Cipher(request.secret).decrypt(value))
    except (ValueError, msgspec.DecodeError):
        return None
