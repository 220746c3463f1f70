"""The encoding of an answer's results as JSON."""

from __future__ import annotations

from typing import Any

import msgspec

from acoca.domain.turns import ITEMS_A_SLICE, slices

_encode = msgspec.json.Encoder().encode


def encode_results(results: dict[str, Any]) -> bytes:
    """Long lists are encoded in slices, between which it gives way."""
    for value in results.values():
        if type(value) is list and len(value) > ITEMS_A_SLICE:
            return _encode({name: _encoded(each) for name, each in results.items()})
    return _encode(results)


def _encoded(value: Any) -> Any:
    if type(value) is not list:
        return value
    return [msgspec.Raw(memoryview(_encode(part))[1:-1]) for part in slices(value)]
