"""The city's configuration and example queries, which ship in the package."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.resources import files

URL_VARIABLE = "ACOCA_CITY_URL"
"""The environment variable from which the configuration takes the providers' base URL."""

_FOLDER = files("acoca.demo")


@dataclass(frozen=True, slots=True)
class ExampleQuery:
    """`name` is the file's name without `.cdql`, and `title` its opening comment line."""

    name: str
    title: str
    text: str


def config_text() -> str:
    return (_FOLDER / "city.yaml").read_text(encoding="utf-8")


def examples() -> list[ExampleQuery]:
    """In the paper's order. None takes parameters."""
    found = []
    for file in sorted((_FOLDER / "queries").iterdir(), key=lambda file: file.name):
        if file.name.endswith(".cdql"):
            text = file.read_text(encoding="utf-8")
            title = text.partition("\n")[0].removeprefix("//").strip()
            found.append(ExampleQuery(file.name.removesuffix(".cdql"), title, text))
    return found
