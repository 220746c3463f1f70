"""The configuration file, as read at the start and at each reload."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pydantic import BaseModel

from acoca.config import Config
from acoca.config.loader.coerce import Coercion
from acoca.config.loader.tree import read_tree
from acoca.config.platform import DEFAULT_SLAS
from acoca.interfaces.registry import NOUNS, Kind
from acoca.registry.entries import entries_of, shown_entry

log = logging.getLogger(__name__)

READ_ONCE = (
    "records",
    "cache.url",
    "cache.sites",
    "cache.site",
    "cache.agent",
    "cache.learning",
    "cache.seed",
    "cache.window",
    "limits.reply_size",
)
"""Connections, policies and message sizes are built from these at the start."""

_Model = TypeVar("_Model", bound=BaseModel)


@dataclass(frozen=True, slots=True)
class ConfigFile:
    """The parsed configuration file.

    `shown` has each entry as written, less its secrets. `had_keys`: a reload took the last ones away.
    """

    config: Config
    shown: dict[Kind, dict[str, dict[str, Any]]]
    had_keys: bool = False


def config_file(config: Config, text: str) -> ConfigFile:
    """`config` was parsed from `text`."""
    written = {"slas": DEFAULT_SLAS, **Coercion(None).bind(read_tree(text, "")[0], Config)}
    shown: dict[Kind, dict[str, dict[str, Any]]] = {}
    for kind in NOUNS:
        entries = entries_of(config, kind)
        section = written.get(kind, {})
        if kind == "situations":
            section = {name: {"text": each} for name, each in zip(entries, section, strict=True)}
        shown[kind] = {name: shown_entry(section[name], entry) for name, entry in entries.items()}
    return ConfigFile(config, shown)


def reloaded(old: ConfigFile, new: ConfigFile) -> ConfigFile:
    """`new`, as far as it can take effect without a restart. What cannot is logged."""
    config, waiting = new.config, []
    for key in READ_ONCE:
        kept = _with_value_from(old.config, config, key)
        if kept != config:
            config = kept
            waiting.append(key)
    if waiting:
        log.warning("these keep their old values until a restart: %s", ", ".join(waiting))
    lost_admin_key = old.config.admin_key and not config.admin_key
    had_keys = not config.consumers and bool(old.had_keys or old.config.consumers or lost_admin_key)
    if had_keys and not old.had_keys:
        log.warning("the file has no consumers now, but callers without a key are refused until a restart")
    return replace(new, config=config, had_keys=had_keys)


def _with_value_from(source: _Model, model: _Model, key: str) -> _Model:
    first, _, rest = key.partition(".")
    for name, field in type(model).model_fields.items():
        if (field.alias or name) == first:
            value = getattr(source, name)
            return model.model_copy(
                update={name: _with_value_from(value, getattr(model, name), rest) if rest else value}
            )
    return model
