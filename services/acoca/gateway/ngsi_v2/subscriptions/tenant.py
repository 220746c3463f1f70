"""`Fiware-Service` and `Fiware-ServicePath`, which group subscriptions and label their notifications."""

from __future__ import annotations

import re
from collections.abc import Mapping

from acoca.domain.errors import BadRequest
from acoca.subscriptions.model import NgsiTerms

EVERY_PATH = "/#"

_SERVICE = re.compile(rb"[\w-]{0,50}")
_PATH = re.compile(rb"(/[\w-]{1,50}){0,10}(/#?)?")


def service_in(headers: Mapping[bytes, bytes]) -> str:
    """In lower case, as Orion has it. Empty for the default service."""
    written = headers.get(b"fiware-service", b"")
    if not _SERVICE.fullmatch(written):
        raise BadRequest("Fiware-Service has at most 50 letters, digits, '_' and '-'.")
    return written.decode().lower()


def service_path_in(headers: Mapping[bytes, bytes]) -> str:
    written = headers.get(b"fiware-servicepath") or EVERY_PATH.encode()
    if not _PATH.fullmatch(written):
        raise BadRequest(
            "Fiware-ServicePath is one path such as /city/north, of at most 10 levels, each with at most "
            "50 letters, digits, '_' and '-'."
        )
    return written.decode().removesuffix("/") or "/"


def tenant_headers(terms: NgsiTerms) -> dict[str, str]:
    """An entity has no path of its own here, so it is given the top one that the subscription covers."""
    path = {"Fiware-ServicePath": terms.service_path.removesuffix(EVERY_PATH) or "/"}
    return {"Fiware-Service": terms.service, **path} if terms.service else path
