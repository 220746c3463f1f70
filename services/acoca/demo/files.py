"""The city's configuration, which ships in the package."""

from __future__ import annotations

import json
from importlib.resources import files

URL_VARIABLE = "ACOCA_CITY_URL"
"""The environment variable from which the configuration takes the providers' base URL."""

SENSOR_KEY_VARIABLE = "DEMO_SENSOR_KEY"

_FOLDER = files("acoca.demo")


def config_text() -> str:
    return (_FOLDER / "city.yaml").read_text(encoding="utf-8")


def demo_config_text() -> str:
    """The city's configuration with the sensors' and the scenes', which come last to keep the default SLA."""
    import yaml

    city = yaml.safe_load(config_text())
    for file in (_FOLDER / "sensors.yaml", _FOLDER / "scenes" / "scenes.yaml"):
        for section, entries in yaml.safe_load(file.read_bytes()).items():
            city[section] = city[section] | entries if section in city else entries
    return json.dumps(city, indent=1)
