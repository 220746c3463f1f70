"""`acoca probe --access`: a login, certificates and a proxy for the probe's calls, and for its draft."""

from __future__ import annotations

import os
import textwrap
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import yaml
from msgspec import structs
from pydantic import Field, ValidationError

from acoca.config import Provider
from acoca.config.access import Auth, Origin, ProviderTls, ProxyUrl
from acoca.config.errors import key_text
from acoca.config.fields import Section
from acoca.config.loader.coerce import Coercion
from acoca.config.loader.document import parse_document
from acoca.config.loader.tree import read_tree
from acoca.diagnostics.provider_call import CallCounter, refresh_token_risk
from acoca.domain.errors import ConfigError
from acoca.domain.money import Micros
from acoca.interfaces.http import HttpClient, HttpReply, HttpRequest
from acoca.interfaces.records import Shares
from acoca.probe.access_secrets import without_access_secrets
from acoca.resolver.auth import Authenticators
from acoca.resolver.http.sender import Sender
from acoca.resolver.redaction import Redactor

_ROTATED = "Warning: the token server replaced refresh_token. Yours may no longer work: get another."


class AccessFile(Section):
    """The keys of a provider that say how it is reached."""

    auth: Auth | None = None
    tls: ProviderTls | None = None
    proxy: ProxyUrl | None = Field(None, repr=False)
    redirects_to: tuple[Origin, ...] = ()


class _Relay(CallCounter):
    """A `Journal` that passes each request on to a caller's `on_send`."""

    def __init__(self, on_send: Callable[[], None]) -> None:
        super().__init__()
        self._on_send = on_send

    def retrieval(self, at: float, provider: str, cost_micros: Micros, shares: Shares = ()) -> None:
        self._on_send()


class AccessClient:
    """An `HttpClient` that reaches `url` as a provider with the file's keys would, redirects included."""

    def __init__(
        self,
        file: Path,
        text: str,
        url: str,
        headers: Mapping[str, str],
        http: HttpClient,
        *,
        spend_refresh_token: bool,
    ) -> None:
        """`text` is what `file` holds. Raises `ConfigError`."""
        self._text = text
        access = parse_document(self._text, AccessFile, name=str(file), environment=os.environ)
        try:
            self._provider = Provider.model_validate(
                {"type": "Probe", "entity": "probe", "url": url, "headers": headers, **dict(access)}
            )
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Value error, ")
            raise ConfigError(f"With --access, {key_text(fault['loc'])}: {cause}.") from None
        if not spend_refresh_token and (risk := refresh_token_risk(self._provider)):
            raise ConfigError(f"With --access, {risk}")
        self._http = http
        self._authenticators = Authenticators(http, time.time)
        self._redactor = Redactor(self._provider.model_copy(update={"url": "", "headers": {}}))

    async def send(self, request: HttpRequest, on_send: Callable[[], None]) -> HttpReply:
        sender = Sender(
            "probe",
            self._provider,
            self._http,
            _Relay(on_send),
            time.time,
            authenticator=self._authenticators.of(self._provider),
            redactor=self._redactor,
        )
        _, reply = await sender.fetch(request, lambda _: None)
        return structs.replace(reply, body=self._redactor.mask_bytes(reply.body))

    def completed(self, draft: str) -> str:
        """`draft`, which ends within its provider, with the file's keys. Its secrets become variables."""
        written = Coercion(None).bind(read_tree(self._text, "")[0], AccessFile)
        if not written:
            return draft
        variables: dict[str, str] = {}
        keys = yaml.safe_dump(without_access_secrets(written, variables), sort_keys=False)
        notes = "".join(f"# Export {name}: `{key}` in the access file.\n" for name, key in variables.items())
        return draft + textwrap.indent(notes + keys, " " * 4)

    def warnings(self) -> list[str]:
        return [_ROTATED] if self._authenticators.has_rotated(self._provider) else []
