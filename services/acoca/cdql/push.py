"""The delivery clauses of a `push` query: how often, for how long, and where to."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.constants import fit_to, reader
from acoca.cdql.normalize import SyntaxIssue, extract_literals
from acoca.cdql.values import as_instant
from acoca.config import Limits
from acoca.domain.quantities import parse_duration_s
from acoca.domain.suggest import suggest

_Read = Callable[[syntax.Node], Any]


@dataclass(frozen=True, slots=True)
class Push:
    """The delivery terms of a push query.

    `until` gave `ends_at`, in seconds since the epoch, or `lasts_s`.
    """

    every_s: float | None
    ends_at: float | None
    lasts_s: float | None
    callback_url: str | None

    def until_at(self, created_at: float) -> float | None:
        return self.ends_at if self.lasts_s is None else created_at + self.lasts_s


def parse_push(text: str, limits: Limits, params: Mapping[str, Any] | None = None) -> Push:
    """Raises QueryError. Types and attributes are not looked up: `Compiler.compile` does that."""
    from acoca.cdql.parser import parse  # imports lark

    nesting = min(limits.nesting, syntax.DEEPEST_NESTING)
    try:
        shape, literals = extract_literals(text)
        statement = parse(shape, nesting)
        if not isinstance(statement, syntax.Pull) or statement.push is None:
            raise SyntaxIssue(
                statement.mark,
                "A subscription is written 'push (…) when CONDITION define …', or with 'every 10s' "
                "in place of 'when'.",
            )
        return _push(statement.push, lambda node: reader(node, nesting)(literals, params or {}))
    except SyntaxIssue as issue:
        raise issue.within(text) from None


def _push(clauses: syntax.PushClauses, read: _Read) -> Push:
    every_s = ends_at = lasts_s = None
    if clauses.every:
        every_s = _duration_s(clauses.every, read, "'every' takes a duration above 0, such as 10s.")
    if until := clauses.until:
        written = None if isinstance(until, syntax.Duration) else read(until)
        ends_at = as_instant(written)
        if ends_at is None:
            usage = "'until' takes a duration above 0, such as 2h, or a time, such as \"2030-01-31T18:00Z\"."
            lasts_s = _duration_s(until, read, usage)
    return Push(
        every_s, ends_at, lasts_s, _callback_url(clauses.callback, read) if clauses.callback else None
    )


def _duration_s(node: syntax.Node, read: _Read, usage: str) -> float:
    written = f"{read(node.amount)}{node.unit}" if isinstance(node, syntax.Duration) else read(node)
    if type(written) is dict:
        written = fit_to("number", "s", "A duration", node.mark)(written)
    try:
        duration_s = parse_duration_s(written)
    except (ValueError, OverflowError):
        raise SyntaxIssue(node.mark, usage) from None
    if not 0 < duration_s < math.inf:
        raise SyntaxIssue(node.mark, usage)
    return duration_s


def _callback_url(node: syntax.Node, read: _Read) -> str:
    callback = read(node)
    fields = callback if type(callback) is dict else {"url": callback}
    for key in fields:
        if key != "url":
            raise SyntaxIssue(node.mark, f"A callback has no key {key!r}. {suggest(key, ['url'])}")
    url = fields.get("url")
    if type(url) is not str or not url:
        raise SyntaxIssue(node.mark, 'A callback is written {"url": "https://…"}.')
    return url
