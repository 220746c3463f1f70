"""The example queries in `examples/`. The console offers those that the configuration can answer."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True, slots=True)
class ExampleQuery:
    """`name` is the file's name without `.cdql`, and `title` its opening comment line."""

    name: str
    title: str
    text: str


def examples() -> list[ExampleQuery]:
    """The paper's come first, in its order. None takes parameters."""
    found = []
    for file in sorted((files("acoca.gateway") / "examples").iterdir(), key=lambda file: file.name):
        if file.name.endswith(".cdql"):
            text = file.read_text(encoding="utf-8")
            title = text.partition("\n")[0].removeprefix("//").strip()
            found.append(ExampleQuery(file.name.removesuffix(".cdql"), title, text))
    return found
