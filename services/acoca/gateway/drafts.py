"""Probing a feed for the console, and saving the edited draft, both under the registry's rules."""

from __future__ import annotations

import asyncio
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from acoca.config import Limits, Provider
from acoca.config.errors import DocumentError
from acoca.config.fields import Section
from acoca.config.loader.coerce import Coercion
from acoca.config.loader.document import parse_document
from acoca.config.loader.tree import read_tree
from acoca.config.loader.variables import expand
from acoca.diagnostics.probe_run import FurtherCalls, Probed, bare_provider, run_probe
from acoca.diagnostics.snapshot_text import warnings_of
from acoca.domain.errors import AcocaError, BadRequest, ConfigError, Conflict, ProvidersTimedOut, TooLarge
from acoca.domain.quantities import format_duration
from acoca.gateway.schemas.drafts import DraftPreview, EditedDraft, FeedRequest, SavedDraft
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest
from acoca.interfaces.registry import MAX_BODY_BYTES, Registry
from acoca.probe.draft import ProbeRequest, secrets_of
from acoca.probe.secrets import Secrets
from acoca.registry.entries import NoEnvironment
from acoca.registry.redaction import each_text
from acoca.resolver.http.client import AiohttpClient

PROBE_LIMIT_S = 30.0
MAX_ROWS = 20

_MAX_VALUE_CHARACTERS = 300
_MAX_FAULTS = 10
_DRAFT = "draft"
_FLAGS = {
    "--header": "A header",
    "--body": "The body",
    "--name": "The name",
    "--type": "The type",
    "--timezone": "a time zone",
    "--watch": "`acoca probe --watch`",
}
_FLAG = re.compile("|".join(_FLAGS))


class _DraftFile(Section):
    providers: dict[str, Provider]


class _Counting:
    """An `HttpClient` that counts the requests that leave."""

    def __init__(self, http: HttpClient) -> None:
        self.calls = 0
        self._http = http

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        def count() -> None:
            on_send()
            self.calls += 1

        return await self._http.send(request, count)


async def probe_feed(asked: FeedRequest, limits: Limits) -> DraftPreview:
    """Calls the feed, and its second page if it has one. Raises `BadRequest` or `ProvidersFailed`."""
    request = _checked(asked)
    with _hiding(secrets_of(request)):
        try:
            async with asyncio.timeout(PROBE_LIMIT_S), AiohttpClient() as client:
                http = _Counting(client)
                found = await run_probe(request, http, FurtherCalls(), limits)
        except TimeoutError:
            raise ProvidersTimedOut(f"The probe took longer than {format_duration(PROBE_LIMIT_S)}.") from None
    entry, secrets = found.entry, found.secrets
    # Here a variable is not exported: saving fills it in.
    entry.notes = [note for note in entry.notes if not note.startswith("Export ")]
    doubts = [*entry.doubts(), *warnings_of(found.snapshot, secrets)]
    return DraftPreview(
        draft=entry.to_yaml(),
        type=found.provider.type,
        variables=secrets.sources,
        doubts=[_without_flags(secrets.hide(doubt)) for doubt in doubts],
        notes=[secrets.hide(note) for note in entry.notes],
        entities=len(found.snapshot.ids),
        rows=list(_first_rows(found)),
        calls=http.calls,
    )


async def save_draft(edited: EditedDraft, registry: Registry) -> SavedDraft:
    """The draft's variables take their values from the probed request, and never from the environment."""
    secrets = secrets_of(_checked(edited.request))
    with _hiding(secrets):
        name, entry = _only_provider(edited.draft, NoEnvironment(secrets.environment))
        if not edited.replace and any(each.name == name for each in registry.entries("providers")):
            raise Conflict(f"There is a provider {name!r} already. Rename the draft's, or replace that one.")
        body = json.dumps(each_text(entry | {"name": name}, lambda text: text.replace("${", "$${")))
        await registry.store("providers", name if edited.replace else None, body)
    return SavedDraft(name, secrets.hide(entry["type"]))


def _checked(asked: FeedRequest) -> ProbeRequest:
    def literal(text: str) -> str:
        return expand(text, NoEnvironment())

    try:
        request = ProbeRequest(
            # Braces are sent encoded either way, and in the draft they would be a placeholder.
            url=literal(asked.url).strip().replace("{", "%7B").replace("}", "%7D"),
            method="GET" if asked.body is None else "POST",
            headers={name: literal(value) for name, value in asked.headers.items()},
            body=asked.body and literal(asked.body),
            name=asked.name,
            type=asked.type,
            timezone=asked.timezone,
        )
        bare_provider(request)
    except ValueError as error:
        raise BadRequest(f"The request has a variable: {error}.") from None
    except ConfigError as error:
        detail = _without_flags(error.detail)
        raise BadRequest(detail[0].upper() + detail[1:]) from None
    return request


def _only_provider(draft: str, variables: NoEnvironment) -> tuple[str, dict[str, Any]]:
    """Its name, and its keys as written, with the variables filled in."""
    try:
        root, _ = read_tree(draft, _DRAFT)
        if root.characters + root.nodes > MAX_BODY_BYTES:
            raise TooLarge(f"With its aliases written out, the draft is larger than {MAX_BODY_BYTES} bytes.")
        parse_document(draft, _DraftFile, name=_DRAFT, environment=variables)
    except DocumentError as error:
        faults = [f"Line {fault.removeprefix(f'{_DRAFT}:')}" for fault in error.faults[:_MAX_FAULTS]]
        raise BadRequest("\n".join(faults), line=error.line) from None
    providers: dict[str, dict[str, Any]] = Coercion(variables).bind(root, _DraftFile)["providers"]
    if len(providers) != 1:
        raise BadRequest(f"The draft must hold one provider, and holds {len(providers)}.")
    return providers.popitem()


def _first_rows(found: Probed) -> Iterator[dict[str, Any]]:
    def shown(value: Any) -> Any:
        """A value that is long, or holds a secret, becomes text."""
        written = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        text = found.secrets.hide(written)
        if len(text) > _MAX_VALUE_CHARACTERS:
            return f"{text[:_MAX_VALUE_CHARACTERS]}…"
        return value if text == written else text

    for entity, values in zip(found.snapshot.ids[:MAX_ROWS], found.snapshot.values, strict=False):
        yield {name: shown(value) for name, value in ({"id": entity} | json.loads(values)).items()}


@contextmanager
def _hiding(secrets: Secrets) -> Iterator[None]:
    """A feed's error may repeat the key that it refused."""
    try:
        yield
    except AcocaError as error:
        error.detail = secrets.hide(error.detail)
        error.args = (error.detail,)
        raise


def _without_flags(text: str) -> str:
    """The probe words its advice for the command line."""
    return _FLAG.sub(lambda flag: _FLAGS[flag[0]], text)
