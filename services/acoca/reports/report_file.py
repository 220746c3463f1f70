"""The check on the path that `--html` names."""

import os
from collections.abc import Iterable
from pathlib import Path

from acoca.domain.errors import ConfigError


def check_report_path(html: Path, inputs: Iterable[Path]) -> None:
    """Call it before the work, which would otherwise be lost."""
    if (
        html.is_dir()
        or not html.parent.is_dir()
        or not os.access(html if html.exists() else html.parent, os.W_OK)
    ):
        raise ConfigError(f"--html: cannot write {html}. Name a file in a folder that you may write to.")
    if html.exists() and any(one.exists() and html.samefile(one) for one in inputs):
        raise ConfigError(f"--html: {html} is an input, and would be overwritten. Choose another name.")
