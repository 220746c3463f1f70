"""The configuration, as validated values. A field ending in a unit is written without it in the file."""

from acoca.config.attributes import Attribute
from acoca.config.live import LiveConfig
from acoca.config.paging import Paging
from acoca.config.platform import Cache, Config, Consumer, Limits, Sla
from acoca.config.provider import Provider

__all__ = ["Attribute", "Cache", "Config", "Consumer", "Limits", "LiveConfig", "Paging", "Provider", "Sla"]
