"""Remedies for a query that does not compile. Whatever is suggested in its place has been compiled."""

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

_HABITS = {
    r"order\s+by\b": "Write 'sort by'.",
    r"group\s+by\b": "There is no grouping: ask for each group's aggregate with a condition of its own.",
    r"i?like\b": 'Use a regular expression: matches(p.name, "^North").',
    r"\*\s*[,)]": "Name the alias: p.* is every attribute, and count(p) the number of entities.",
    r"--|#": "A comment starts with //.",
    r"(?<==)[<>]": "Write >= or <=.",
    r"where\b|sort\s+by\b|limit\s+\d": "The order is: where, sort by, limit, offset.",
}
"""What other languages write, by the text at the place of a syntax error."""
_WRAPPINGS = {
    r"[\"']\s*(pull|push|prefix|select)\b": "Leave out the quotes around the whole query.",
    r"(q|query|cdql)=|--\S+\r\ncontent-disposition": "This is a form. Send the query alone, or JSON.",
    r"\S+\.cdql\s*$": "Send what the file holds, as with curl --data-binary @FILE.",
}
"""By the start of a text that is not a query itself."""
_lacks_a_clause = re.compile(r"Expected ('create', |'(\(|define|entity|is|from)', but )").match
_is_another_statement = re.compile(r"\b(push\s*\(|create\s+sfunction)", re.IGNORECASE).search


def with_remedy(issue: SyntaxIssue, text: str, catalog: Catalog, check: Check) -> SyntaxIssue:
    """The issue itself, if no remedy is known."""
    is_short = len(text) <= MAX_REMEDIED_CHARACTERS
    if _is_select(text, 0, MAX_REMEDIED_CHARACTERS):
        return SyntaxIssue(0, f"{_SQL} {_in_cdql(text, catalog, check) if is_short else _FORM}")
    if is_short and (quoted := _quoted(issue, text, catalog, check)):
        return SyntaxIssue(issue.mark, f"Text goes in quotes. Did you mean {', '.join(quoted)}?")
    if is_short and (hint := _syntax_hint(issue, text)):
        return SyntaxIssue(issue.mark, f"{issue.detail} {hint}")
    return issue


def _syntax_hint(issue: SyntaxIssue, text: str) -> str | None:
    if not issue.detail.startswith(("Expected ", "Unexpected ")) or issue.detail.endswith("?"):
        return None
    at = offset_of(text, issue.mark)
    for hints, start in ((_WRAPPINGS, len(text) - len(text.lstrip())), (_HABITS, at)):
        for pattern, hint in hints.items():
            if re.compile(pattern, re.IGNORECASE).match(text, start):
                return hint
    is_pull = not _is_another_statement(text)
    return _FORM if is_pull and _lacks_a_clause(issue.detail) else None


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
