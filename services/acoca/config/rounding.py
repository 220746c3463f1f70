"""The bound values of the source that asked values share, under parameters with `round`."""

from __future__ import annotations

import re
from decimal import ROUND_HALF_UP, Context, Decimal

from acoca.config.provider import Provider

ROUNDABLE = re.compile(r" *[+-]?(?:\d{1,30}(?:\.\d*)?|\.\d+)(?:[eE](?:-\d{1,3}|\+?\d{1,2}))? *", re.ASCII)
_CONTEXT = Context(prec=150, rounding=ROUND_HALF_UP)  # enough digits for all that `ROUNDABLE` matches


def rounded_bound(provider: Provider, asked: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        value if decimals is None else rounded(value, decimals)
        for value, decimals in zip(asked, provider.decimals, strict=True)
    )


def rounded(value: str, decimals: int) -> str:
    """Each number of a list, such as the two of a point, is rounded."""
    return ",".join(_rounded(part, decimals) for part in value.split(","))


def _rounded(text: str, decimals: int) -> str:
    """One spelling for each number: no exponent, trailing zero or negative zero. Other text is kept."""
    if not ROUNDABLE.fullmatch(text):
        return text
    number = Decimal(text).quantize(Decimal(1).scaleb(-decimals), context=_CONTEXT)
    return f"{number.normalize(_CONTEXT):f}" if number else "0"
