"""Flags whose value is a duration."""

from __future__ import annotations

from acoca.domain.errors import ConfigError

LISTEN_S = 10.0


def parse_duration_flag(flag: str, written: str | None, default_s: float) -> float:
    from acoca.domain.quantities import parse_duration_s

    try:
        return default_s if written is None else parse_duration_s(written)
    except ValueError:
        raise ConfigError(f"{flag} must be a duration, such as 2m.") from None
