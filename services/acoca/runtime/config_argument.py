"""The configuration file of a command, which may be its argument or follow --config."""

from __future__ import annotations

from pathlib import Path

import click

FILE = click.Path(path_type=Path, readable=False)
"""Whoever reads the file says what is wrong with it."""


def one_config_path(argument: Path | None, option: Path | None) -> Path:
    if argument and option:
        raise click.UsageError("Give the configuration once: as FILE, or with --config.")
    if path := argument or option:
        return path
    raise click.UsageError(
        f"Give the configuration file, as in `acoca {click.get_current_context().info_name} acoca.yaml`. "
        "`acoca probe URL` drafts one, and `acoca demo` and `acoca proxy URL` need none."
    )
