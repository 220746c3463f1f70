"""Journal entries as bytes: one line each, a CRC-32 in hex and then a JSON array.

Entries are dated to the second, so a busy second repeats a few lines many times. The writer encodes each
of them once, and the reader counts equal lines before it checks and decodes any.
"""

from __future__ import annotations

from collections import Counter
from typing import Literal, NamedTuple
from zlib import crc32

import msgspec

from acoca.domain.money import Micros

Kind = Literal["valid", "invalid", "retrieval", "cache"]

_CHECKSUM_BYTES = 8


class Charge(NamedTuple):
    """`party` is an answer's consumer or a retrieval's provider. Only an answer has an `sla`."""

    second: int
    kind: Kind
    party: str
    sla: str
    amount_micros: Micros


_decoder = msgspec.json.Decoder(Charge)


def encode(charge: Charge) -> bytes:
    payload = msgspec.json.encode(charge)
    return b"%08x%b\n" % (crc32(payload), payload)


def count_charges(written: bytes) -> tuple[Counter[Charge], int]:
    """How often each charge occurs, and how many entries are torn. A torn one costs only itself."""
    charges: Counter[Charge] = Counter()
    torn = 0
    # A page that a power cut kept from the disk reads as zeros, and may have held a line's end.
    for line, count in Counter(written.replace(b"\0", b"\n").split(b"\n")).items():
        payload = line[_CHECKSUM_BYTES:]
        if payload and line[:_CHECKSUM_BYTES] == b"%08x" % crc32(payload):
            charges[_decoder.decode(payload)] += count
        elif line:
            torn += count
    return charges, torn
