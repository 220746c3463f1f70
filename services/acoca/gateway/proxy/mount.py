"""Where proxies are served: each under /proxy/NAME, or one at the root, with the platform under /_acoca."""

from __future__ import annotations

from starlette.types import Scope

PREFIX = "/proxy/"
PLATFORM_PREFIX = "/_acoca"

AT_ROOT = "acoca.proxy_at_root"
"""In the scope of a request that named no proxy, since it is for the one at the root."""

LACKS_SLASH = "acoca.console_without_slash"
"""In the scope of a request for /_acoca, from where the console's relative URLs would lead to the API."""

_RAW_PLATFORM_PREFIX = PLATFORM_PREFIX.encode()


def mount_at_root(scope: Scope, name: str) -> None:
    """Changes a request's path to the one that it would have in a platform."""
    raw_path: bytes = scope["raw_path"]
    if raw_path == _RAW_PLATFORM_PREFIX:
        scope[LACKS_SLASH] = True
    elif raw_path.startswith(_RAW_PLATFORM_PREFIX + b"/"):
        scope["path"] = scope["path"].removeprefix(PLATFORM_PREFIX)
        scope["raw_path"] = raw_path.removeprefix(_RAW_PLATFORM_PREFIX)
        scope["root_path"] = PLATFORM_PREFIX
    else:
        scope["path"] = f"{PREFIX}{name}{scope['path']}"
        scope["raw_path"] = f"{PREFIX}{name}".encode() + raw_path
        scope[AT_ROOT] = True
