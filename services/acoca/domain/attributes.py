"""Entities that have lost some attributes: their values, and the capacity that they take."""

from collections.abc import Collection, Iterable

import msgspec

# Members stay raw, so that what is kept is byte for byte what was written.
_row = msgspec.json.Decoder(dict[str, msgspec.Raw])


def without(values: Iterable[bytes], attributes: Collection[str]) -> list[bytes]:
    """The JSON objects in `values`, less the members named in `attributes`."""
    return [
        msgspec.json.encode({name: raw for name, raw in _row.decode(value).items() if name not in attributes})
        for value in values
    ]


def room_for(entities: int, held: int, mapped: int) -> int:
    """The capacity taken by entities that have `held` of their provider's `mapped` attributes.

    A whole entity takes 1. Its id counts as one more attribute, and the total is rounded up.
    """
    return min(entities, -(-entities * (held + 1) // (mapped + 1)))
