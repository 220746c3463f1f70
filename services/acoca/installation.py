"""How acoca was installed, and so how to add one of its extras."""

from __future__ import annotations

import json
import sys
from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from shlex import quote
from typing import Any

_IMAGE_MARKER = "acoca-image"
"""The Dockerfile leaves this file in the environment."""


@dataclass(frozen=True, slots=True)
class Installation:
    """One way of being installed. `origin` is its direct_url.json (PEP 610), or empty if from an index."""

    prefix: Path
    python: str
    has_pip: bool
    origin: dict[str, Any]

    @classmethod
    def current(cls) -> Installation:
        origin = metadata.distribution("acoca").read_text("direct_url.json")
        return cls(Path(sys.prefix), sys.executable, bool(find_spec("pip")), json.loads(origin or "{}"))

    def adding(self, extra: str) -> str:
        """What to do, as a clause. Asked for by name, pip and uv keep the acoca that is installed."""
        wanted = f"acoca[{extra}]"
        if (self.prefix / _IMAGE_MARKER).exists():
            return f"build the image with: docker build --build-arg EXTRAS={extra} ."
        if (self.prefix / "pipx_metadata.json").exists():
            return f"run: pipx runpip {quote(self.prefix.name)} install {quote(wanted)}"
        if (self.prefix / "uv-receipt.toml").exists():  # the next upgrade would remove what is not in there
            editable = "--editable " if self.origin.get("dir_info", {}).get("editable") else ""
            return f"run: uv tool install {editable}{quote(wanted + self._source())}"
        if self.has_pip:
            return f"run: {quote(self.python)} -m pip install {quote(wanted)}"
        return f"run: uv pip install --python {quote(self.python)} {quote(wanted)}"

    def _source(self) -> str:
        if not (url := self.origin.get("url")):
            return ""
        if vcs := self.origin.get("vcs_info"):
            return f" @ {vcs['vcs']}+{url}@{vcs['commit_id']}"
        return f" @ {url}"


def how_to_add(extra: str) -> str:
    return Installation.current().adding(extra)
