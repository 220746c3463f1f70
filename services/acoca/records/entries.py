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
from acoca.interfaces.records import Shares

Kind = Literal["valid", "invalid", "retrieval", "cache", "caused_retrieval", "caused_cost"]

_CHECKSUM_BYTES = 8


class Charge(NamedTuple):
    """What the ledger counts. `party` is a retrieval's provider, or a consumer. Only an answer has an `sla`.

    A `caused_cost` is one millionth, counted as often as it takes: shares come in any amount, and each
    amount would be a row of its own.
    """

    second: int
    kind: Kind
    party: str
    sla: str
    amount_micros: Micros


class _Entry(NamedTuple):
    """A charge, and who caused it. One line holds both, so neither survives a crash without the other."""

    second: int
    kind: Kind
    party: str
    sla: str
    amount_micros: Micros
    shares: Shares = ()


_decoder = msgspec.json.Decoder(_Entry)


def encode(charge: Charge, shares: Shares = ()) -> bytes:
    payload = msgspec.json.encode((*charge, shares) if shares else charge)
    return b"%08x%b\n" % (crc32(payload), payload)


def count_charges(written: bytes) -> tuple[Counter[Charge], int]:
    """How often each charge occurs, and how many entries are torn. A torn one costs only itself."""
    charges: Counter[Charge] = Counter()
    torn = 0
    # A page that a power cut kept from the disk reads as zeros, and may have held a line's end.
    for line, count in Counter(written.replace(b"\0", b"\n").split(b"\n")).items():
        payload = line[_CHECKSUM_BYTES:]
        if payload and line[:_CHECKSUM_BYTES] == b"%08x" % crc32(payload):
            _count(charges, _decoder.decode(payload), count)
        elif line:
            torn += count
    return charges, torn


def _count(charges: Counter[Charge], entry: _Entry, count: int) -> None:
    charges[Charge(*entry[:-1])] += count
    if entry.shares:
        charges[Charge(entry.second, "caused_retrieval", entry.shares[0][0], "", 0)] += count
    for consumer, share_micros in entry.shares:
        if share_micros:
            charges[Charge(entry.second, "caused_cost", consumer, "", 1)] += count * share_micros
