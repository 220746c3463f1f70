"""The checks on a subscription's `http` or `httpCustom`."""

from __future__ import annotations

import re
from urllib.parse import unquote

from acoca.config.push import PushSettings
from acoca.domain.errors import BadRequest
from acoca.gateway.ngsi_v2.subscriptions.payload import NgsiHttpCustom
from acoca.subscriptions.callbacks import allowed_url

_MAX_CUSTOM_CHARACTERS = 4_096
_HEADER_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")
_HEADER_VALUE = re.compile(r"[ -~]*")
# They would change where a request goes or how it is framed, or misstate what it holds.
_RESERVED = re.compile(
    r"host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-(length|encoding)"
    r"|forwarded|(x-forwarded|proxy|webhook|acoca)-.*|ngsiv2-attrsformat|fiware-correlator"
)


def check_callback(callback: NgsiHttpCustom, settings: PushSettings) -> None:
    """Raises `BadRequest`, which quotes no value: it may be a credential."""
    custom = [text for pairs in (callback.headers, callback.qs) for pair in pairs.items() for text in pair]
    if any("${" in text for text in (callback.url, *custom)):
        raise BadRequest("Macros such as ${id} are not supported in a notification's url, headers or qs.")
    allowed_url(callback.url, settings, has_events=False)
    if callback.timeout > settings.callback_timeout_s * 1_000:
        raise BadRequest(
            f"timeout is over push.callback_timeout, {settings.callback_timeout_s * 1_000:g} ms."
        )
    if sum(map(len, custom)) > _MAX_CUSTOM_CHARACTERS:
        raise BadRequest(
            f"httpCustom.headers and qs have at most {_MAX_CUSTOM_CHARACTERS} characters in all."
        )
    if len({name.lower() for name in callback.headers}) < len(callback.headers):
        raise BadRequest("httpCustom.headers has a name twice.")
    for name, value in custom_headers(callback).items():
        if not _HEADER_NAME.fullmatch(name) or _RESERVED.fullmatch(name.lower().replace("_", "-")):
            raise BadRequest(f"httpCustom.headers cannot set {name[:100]!r}.")
        if not _HEADER_VALUE.fullmatch(value):
            raise BadRequest(f"The value of {name[:100]} in httpCustom.headers must be printable ASCII.")


def custom_headers(callback: NgsiHttpCustom) -> dict[str, str]:
    """Orion forbids characters such as `=` in them, so its clients percent-encode the values."""
    return {name: unquote(value) for name, value in callback.headers.items()}
