"""The city's configuration, which ships in the package."""

from __future__ import annotations

import json
from importlib.resources import files

URL_VARIABLE = "ACOCA_CITY_URL"
"""The environment variable from which the configuration takes the providers' base URL."""

_FOLDER = files("acoca.demo")


def config_text() -> str:
    return (_FOLDER / "city.yaml").read_text(encoding="utf-8")


def demo_config_text() -> str:
    """The city's configuration with that of the scenes, which comes last so that the default SLA stays."""
    import yaml

    city, scenes = yaml.safe_load(config_text()), (_FOLDER / "scenes" / "scenes.yaml").read_bytes()
    for section, entries in yaml.safe_load(scenes).items():
        city[section] |= entries
    return json.dumps(city, indent=1)
