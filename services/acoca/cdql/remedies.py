"""Remedies for a query that does not compile: SQL, and text without quotes. Each is compiled first."""

from __future__ import annotations

import json
import re
from collections.abc import Callable

from acoca.cdql.normalize import SyntaxIssue, offset_of
from acoca.cdql.sql.reader import Untranslatable
from acoca.cdql.sql.translation import translate
from acoca.config.catalog import Catalog

MAX_REMEDIED_CHARACTERS = 4_000

Check = Callable[[str], SyntaxIssue | None]
"""Compiles a text, and gives what is wrong with it."""

_MAX_QUOTED = 8
_is_select = re.compile(r"(?:[\s\ufeff]|--[^\r\n]*+|/\*(?s:.*?)\*/)*+select\b", re.IGNORECASE).match
_SQL = "This is SQL, and queries are written in CDQL."
_FORM = "The form is: pull (x.ATTRIBUTE, …) define entity x is from TYPE where CONDITION"

_KEYWORD = r"(?i:and|or|xor|sort|limit|offset|set|define|every|until|true|false|null)(?![\w-])"
_BARE = rf"(?!{_KEYWORD})(?:[^\W\d][\w-]*+(?: (?!{_KEYWORD})[\w-]++)++(?![.(])|\w[\w:./@#+-]*+(?!\())"
_COMPARED = re.compile(rf"(?<![<>])(?:=|<>)\s*+(?P<one>{_BARE})|\b(?i:in)\s*+[(\[](?P<list>[^()\[\]\"']*+)")
_is_bare = re.compile(_BARE).fullmatch
_is_attribute_or_number = re.compile(r"[^\W\d]\w*\.[^\W\d].*|[0-9]+(\.[0-9]+)?").fullmatch


def with_remedy(issue: SyntaxIssue, text: str, catalog: Catalog, check: Check) -> SyntaxIssue:
    """The issue itself, if no remedy is known."""
    is_short = len(text) <= MAX_REMEDIED_CHARACTERS
    if _is_select(text, 0, MAX_REMEDIED_CHARACTERS):
        return SyntaxIssue(0, f"{_SQL} {_in_cdql(text, catalog, check) if is_short else _FORM}")
    if is_short and (quoted := _quoted(issue, text, catalog, check)):
        return SyntaxIssue(issue.mark, f"Text goes in quotes. Did you mean {', '.join(quoted)}?")
    return issue


def _in_cdql(sql: str, catalog: Catalog, check: Check) -> str:
    try:
        translation = translate(sql.removeprefix("\ufeff"), catalog)
    except Untranslatable as reason:
        return f"{reason} {_FORM}"
    if issue := check(translation.cdql):
        return f"{issue.detail} {_FORM}"
    return " ".join([*translation.notes, f"The same query is: {translation.cdql}"])


def _quoted(issue: SyntaxIssue, text: str, catalog: Catalog, check: Check) -> list[str]:
    """The values that, once in quotes, make the query compile."""
    attributes = {"id", *(name for each in catalog.values() for name in each.attributes)}
    quoted: list[str] = []

    def quoting(written: str) -> str:
        value = written.strip()
        if not _is_bare(value) or _is_attribute_or_number(value) or value in attributes:
            return written
        quoted.append(json.dumps(value, ensure_ascii=False))
        return written.replace(value, quoted[-1])

    for _ in range(_MAX_QUOTED):
        at = offset_of(text, issue.mark)
        spans = (match.span(match.lastgroup or 0) for match in _COMPARED.finditer(text))
        start, end = next((span for span in spans if span[0] <= at <= span[1]), (0, 0))
        mended = text[:start] + ",".join(map(quoting, text[start:end].split(","))) + text[end:]
        if mended == text:
            break
        if (remaining := check(mended)) is None:
            return quoted
        issue, text = remaining, mended
    return []
