"""Errors sent with a 2xx status, told by `success` or by what stands beside an empty list. No I/O."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from acoca.domain.scalars import to_boolean, to_integer
from acoca.resolver.envelope import EnvelopeMember

_MAX_TEXT_CHARS = 300
_MAX_GOOD_STATUSES = 64

_ERROR_NAME = re.compile(r"(has|is)?(err|errors?|fault|exception)(code|no|id|message|msg|text|description)?")
_SUCCESS_NAME = re.compile(r"(is)?(ok|success|successful|succeeded)")
_STATUS_NAME = re.compile(r"(response|result|return|ret|status|http)?(status|code)|cod|stat|result|ret")
_MESSAGE_NAME = re.compile(r"(status|result)?(message|msg)|detail|reason|note|information|remark")
_ERROR_WORDS = re.compile(
    r"error|fail|denied|invalid|unauthori[sz]ed|forbidden|exceed|over.?(query|daily|rate|limit)|rate.?limit"
    r"|limit.?reached|quota|throttl|too.?many|unavailable|maintenance|time.?out|timed.?out|expired|overload"
    r"|try.?again|exception|permission|no.?access|^(nok|ko|not.?ok)$"
)
_ALL_IS_WELL = re.compile(r"ok|success(ful)?|0+|20[04]|none|null|false|(no|without).?errors?\.?|")
_NO_RESULTS = re.compile(
    r"zero.?results|empty|not.?found|nothing|\bno\b|^no[_-]|^no(data|results?|content|match)|^404$"
)
_PAST_THE_END = re.compile(
    r"out.?of.?(range|bounds)|no.?more|end.?of|(invalid|no.?such|last).?(page|offset)"
    r"|(page|offset).*(exist|found|exceed|beyond|large|invalid)|no.?(results?|data|records|items)|zero.?results"
)
_CUT_SHORT = re.compile(r"max|limit|quota|window|unavailable|try.?again")


def is_true(found: Any) -> bool:
    """Whether what `success` found counts as true. Text such as "error" must not."""
    if isinstance(found, list | dict):
        return bool(found)
    try:
        return to_boolean(found)
    except ValueError:
        return False


def says_past_the_end(members: list[EnvelopeMember]) -> bool:
    names = (_ERROR_NAME, _STATUS_NAME, _MESSAGE_NAME)
    return any(
        _PAST_THE_END.search(text := _text(member.value)) and not _CUT_SHORT.search(text)
        for member in members
        if any(pattern.fullmatch(member.name) for pattern in names)
    )


class ErrorDetector:
    """Tells an error from an empty list, for one provider.

    It remembers the statuses that came with items, so it also knows an error in words that it cannot read.
    """

    def __init__(self) -> None:
        self._good: set[tuple[str, str]] = set()

    def note_good(self, members: list[EnvelopeMember]) -> None:
        if len(self._good) < _MAX_GOOD_STATUSES:
            self._good.update(_statuses(members))

    def is_error(self, members: list[EnvelopeMember]) -> bool:
        """`members` are those of a reply with no items."""
        if any(map(_reports_error, members)):
            return True
        if len(self._good) >= _MAX_GOOD_STATUSES:  # so many are no statuses
            return False
        known = {name for name, _ in self._good}
        return any(
            name in known
            and (name, text) not in self._good
            and not (_ALL_IS_WELL.fullmatch(text) or _NO_RESULTS.search(text))
            for name, text in _statuses(members)
        )


def _statuses(members: list[EnvelopeMember]) -> Iterator[tuple[str, str]]:
    for name, value, parent in members:
        # A bare `code` that is text may well be an airport's or a stop's.
        is_status = isinstance(value, int) or (isinstance(value, str) and name != "code")
        if is_status and _STATUS_NAME.fullmatch(name):
            yield f"{parent}.{name}", _text(value)


def _reports_error(member: EnvelopeMember) -> bool:
    name, value, _ = member
    if _SUCCESS_NAME.fullmatch(name):
        return isinstance(value, str | int) and _text(value) in ("false", "0", "no")
    if _ERROR_NAME.fullmatch(name):
        if isinstance(value, dict):
            return any(not _ALL_IS_WELL.fullmatch(_text(part)) for part in value.values())
        return bool(value) and not _ALL_IS_WELL.fullmatch(_text(value))
    if not isinstance(value, str | int) or not (
        _STATUS_NAME.fullmatch(name) or _MESSAGE_NAME.fullmatch(name)
    ):
        return False
    text = _text(value)
    if name == "status" and text == "false":
        return True
    return _is_error_status(value) or bool(_ERROR_WORDS.search(text) and not _ALL_IS_WELL.fullmatch(text))


def _is_error_status(value: object) -> bool:
    try:
        return (status := to_integer(value)) in (400, 401, 402, 403, 408, 429) or 500 <= status <= 504
    except ValueError:
        return False


def _text(value: object) -> str:
    return str(value)[:_MAX_TEXT_CHARS].strip().lower()
