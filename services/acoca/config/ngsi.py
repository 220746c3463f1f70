"""The `ngsi` section: the forms in which NGSIv2 gives entities."""

from __future__ import annotations

from typing import Literal

from acoca.config.fields import Section


class NgsiSettings(Section):
    escape: Literal["never", "forwarded", "always"] = "never"
    geojson: bool = False
