"""A draft provider entry, and its YAML."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

from acoca.probe.quoting import one_line, unexpanded, yaml_text

_COMMENT_CHARS = 100
_FIRST_PAGE_ONLY = "Or, if this page is all that you want, so that answers are not called partial:"


class Template(str):
    """Text whose `${NAME}` references are meant. In any other text, they are escaped."""


@dataclass(slots=True)
class DraftLine:
    """A key of the entry. With a `doubt` it is a guess; if not `in_force`, it is commented out."""

    key: str
    value: object
    remark: str = ""
    doubt: str = ""
    in_force: bool = True


@dataclass(slots=True)
class DraftEntry:
    """A drafted provider entry, with notes for its reader."""

    name: str
    lines: list[DraftLine]
    attributes: list[DraftLine]
    notes: list[str] = field(default_factory=list)
    lifetime: str = "1m"
    """That of the attributes that change."""

    def line(self, key: str) -> DraftLine | None:
        return next((line for line in self.lines if line.key == key and line.in_force), None)

    def doubts(self) -> list[str]:
        return [f"{line.key}: {line.doubt}" for line in (*self.lines, *self.attributes) if line.doubt]

    def to_yaml(self) -> str:
        """A whole configuration file."""
        text = [*_comment("Drafted by `acoca probe`. Check what is marked Unsure.", 0)]
        for note in self.notes:
            text += _comment(note, 0)
        text += ["providers:", f"  {yaml_text(self.name)}:"]
        for line in self.lines:
            text += _render(line, 4)
            if line.key == "paging" and not line.in_force:
                text += _render(DraftLine("first_page_only", True, _FIRST_PAGE_ONLY, in_force=False), 4)
        if self.attributes:
            text.append("    attributes:")
        for line in self.attributes:
            text += _render(line, 6)
        return "\n".join(text) + "\n"


def _render(line: DraftLine, indent: int) -> Iterator[str]:
    yield from _comment(line.remark, indent)
    yield from _comment(line.doubt and f"Unsure: {line.doubt}", indent)
    yield f"{' ' * indent}{'' if line.in_force else '# '}{yaml_text(line.key)}: {_flow(line.value)}"


def _comment(text: str, indent: int) -> Iterator[str]:
    for part in textwrap.wrap(unexpanded(one_line(text)), _COMMENT_CHARS - indent, break_on_hyphens=False):
        yield f"{' ' * indent}# {part}"


def _flow(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{yaml_text(key)}: {_flow(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        return yaml_text(value if isinstance(value, Template) else unexpanded(value))
    return json.dumps(value)
