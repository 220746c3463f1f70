"""The city's configuration, which ships in the package."""

from __future__ import annotations

from importlib.resources import files

URL_VARIABLE = "ACOCA_CITY_URL"
"""The environment variable from which the configuration takes the providers' base URL."""

_FOLDER = files("acoca.demo")


def config_text() -> str:
    return (_FOLDER / "city.yaml").read_text(encoding="utf-8")
