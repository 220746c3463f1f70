"""Expansion of `${NAME}` environment variables within a value."""

import re
from collections.abc import Mapping

_REFERENCE = re.compile(
    r"(?P<escape>\$\$\{)|\$\{(?:(?P<name>[A-Za-z_][A-Za-z0-9_]*)(?::-(?P<default>(?:(?!\$\{)[^}])*))?\})?"
)


def expand(text: str, environment: Mapping[str, str]) -> str:
    """Replace `${NAME}` and `${NAME:-default}`, once: what a variable holds is never expanded in turn.

    `$${` is a literal `${`. As in a shell, the default also stands in for an empty variable.
    """

    def replacement(match: re.Match[str]) -> str:
        name, default = match["name"], match["default"]
        if match["escape"]:
            return "${"
        if name is None:
            raise ValueError("'${' must begin ${NAME} or ${NAME:-default}; write $${ for the text itself")
        value = environment.get(name)
        if default is not None:
            return value or default
        if value is None:
            raise ValueError(
                f"the environment variable {name} is not set; set it, or write ${{{name}:-default}}"
            )
        return value

    return _REFERENCE.sub(replacement, text)


def variables_in(text: str) -> list[str]:
    return [match["name"] for match in _REFERENCE.finditer(text) if match["name"]]
