"""The faults in providers' `tls` files, as `acoca check` prints them."""

from __future__ import annotations

from pathlib import Path

from acoca.config import Config
from acoca.config.errors import ConfigIssue
from acoca.config.loader.document import locate
from acoca.config.loader.tree import read_tree
from acoca.resolver.http.tls import TlsError, build_context

_MAX_PATH_SHOWN = 200  # anything longer may be a key that lacks its PEM armour


def tls_faults(config: Config, text: str) -> list[ConfigIssue]:
    """`config` was parsed from `text`."""
    root, _ = read_tree(text, "")
    faults = []
    for name, provider in config.upstreams.items():
        keys, tls = (("ingest", "tls"), provider.ingest.tls) if provider.ingest else (("tls",), provider.tls)
        if tls is None:
            continue
        try:
            build_context(tls)
        except TlsError as error:
            entry = ("proxies", provider.type) if config.is_proxy(name) else ("providers", name)
            path, file = (*entry, *keys, error.key), tls.files.get(error.key, "")
            is_shown = 0 < len(file) <= _MAX_PATH_SHOWN and file.isprintable()
            place = f" ({Path(file).absolute()})" if is_shown else ""
            faults.append(ConfigIssue(locate(root, path)[0], path, f"{error.reason}{place}."))
    return faults
