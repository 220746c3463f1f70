"""Parsing of registry entries: from a request's body to a change, and from that to configuration."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel, Field, create_model

from acoca.cdql import parse_situation
from acoca.config import Config, Consumer, Provider, Sla
from acoca.config.errors import DocumentError, key_text
from acoca.config.fields import Section
from acoca.config.loader.coerce import Coercion
from acoca.config.loader.document import parse_document
from acoca.config.loader.tree import read_tree
from acoca.config.platform import UNPRICED_MICROS, HashedConsumer, digest_of
from acoca.config.validators import Key
from acoca.domain.errors import BadRequest, TooLarge
from acoca.domain.money import MICROS_PER_UNIT
from acoca.interfaces.registry import MAX_BODY_BYTES, NOUNS, Kind
from acoca.registry.overlay import RegistryChange
from acoca.registry.redaction import REDACTED, redacted, redactions

MAX_NAME_CHARACTERS = 128

_BODY = "body"
_MAX_FAULTS_SHOWN = 10
_ENVELOPE = ("name", "origin", "conflict")
"""What a reply adds to an entry. They are accepted back, so that a reply can be edited and sent again."""
_UNPRICED = dict.fromkeys(("price", "penalty"), UNPRICED_MICROS // MICROS_PER_UNIT) | {"priced": False}
"""What a reply adds to an unpriced SLA: the ledger's amounts, marked so as not to be taken for the user's."""
_MAPPING_START = re.compile(r"\s*(\{|\w+:)")
_UNFIT_FOR_NAMES = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffd]")


class SituationText(Section):
    text: str = Field(description="the 'create sFunction' statement")


class _SituationAsQuery(Section):
    """The field that holds CDQL on every other route."""

    text: str = Field(alias="query", description="the 'create sFunction' statement")


class _KeyOptional(Consumer):
    key: Key = Field("", repr=False)


_MODELS: dict[Kind, type[BaseModel]] = {
    "providers": Provider,
    "slas": Sla,
    "consumers": _KeyOptional,
    "situations": SituationText,
}


class NoEnvironment(Mapping[str, str]):
    """The variables of text that came over the API: none, beyond any that the same request has `given`."""

    def __init__(self, given: Mapping[str, str] | None = None) -> None:
        self._given = given or {}

    def __getitem__(self, name: str) -> str:
        if name in self._given:
            return self._given[name]
        raise ValueError(
            "the API does not read the server's environment; send the value itself, or write $${ for the text"
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)


def entries_of(config: Config, kind: Kind) -> dict[str, Any]:
    if kind == "situations":
        return {parse_situation(text).name: SituationText(text=text) for text in config.situations}
    return dict(getattr(config, kind))


def change_from(kind: Kind, name: str | None, body: str) -> RegistryChange:
    """`name` is the URL's, if it has one. Raises `BadRequest`, and quotes no secret."""
    if kind == "situations" and not _MAPPING_START.match(body):
        as_json = body if body.lstrip().startswith('"') else json.dumps(body)
        body = f'{{"text": {as_json}}}'
    root, _ = read_tree(body, _BODY)
    as_query = kind == "situations" and isinstance(root.value, dict) and "query" in root.value
    model = _body_model(kind, _SituationAsQuery if as_query else _MODELS[kind])
    if root.characters + root.nodes > MAX_BODY_BYTES:
        raise TooLarge(f"With its aliases written out, the entry is larger than {MAX_BODY_BYTES} bytes.")
    written = Coercion(None).bind(root, model)
    if (path := next(redactions(written), None)) is not None:
        message = f"{REDACTED} stands for a secret that replies leave out; send the real value."
        raise BadRequest(f"{key_text(path)}: {message}")
    parsed: Any = _parse(body, model)
    if kind == "providers":
        _refuse_files(parsed)
    names = {name, parsed.name, parse_situation(parsed.text).name if kind == "situations" else None}
    entry = {key: value for key, value in written.items() if key not in _ENVELOPE}
    if kind == "slas":
        entry.pop("priced", None)
        if parsed.priced is False and parsed.price_micros == parsed.penalty_micros == UNPRICED_MICROS:
            entry = {key: value for key, value in entry.items() if key not in _UNPRICED}
    if as_query:
        entry["text"] = entry.pop("query")
    key = entry.pop("key", None) and parsed.key if kind == "consumers" else None
    return RegistryChange(kind, _the_name(kind, names - {None}), entry, digest_of(key).hex() if key else None)


def parsed_entry(change: RegistryChange) -> Any:
    """Raises `BadRequest` if this version's rules refuse it. A consumer is still without its key."""
    return _parse(json.dumps(change.entry), _MODELS[change.kind])


def shown_entry(written: dict[str, Any], parsed: BaseModel) -> dict[str, Any]:
    """An entry as replies show it: as written, less its secrets."""
    shown = redacted(written, parsed)
    return shown | _UNPRICED if isinstance(parsed, Sla) and not parsed.is_priced else shown


def keyed(consumer: Consumer, digest: bytes) -> Consumer:
    return HashedConsumer.model_construct(**dict(consumer), sha256=digest)


def _refuse_files(provider: Provider) -> None:
    """With a path, an admin key would be enough to use any private key that the server can read."""
    for key, tls in (("tls", provider.tls), ("ingest.tls", provider.ingest and provider.ingest.tls)):
        if tls and (on_disk := next(iter(tls.files), None)):
            raise BadRequest(
                f"{key}.{on_disk}: the API does not read the server's files; send the PEM text itself."
            )


@cache
def _body_model(kind: Kind, entry: type[BaseModel]) -> type[BaseModel]:
    envelope: dict[str, Any] = dict.fromkeys(_ENVELOPE, (str | None, None))
    if kind == "slas":
        envelope["priced"] = (bool | None, None)
    return create_model(NOUNS[kind], __base__=entry, **envelope)


def _parse(text: str, model: type[BaseModel]) -> BaseModel:
    try:
        return parse_document(text, model, name=_BODY, environment=NoEnvironment())
    except DocumentError as error:
        raise BadRequest("\n".join(error.faults[:_MAX_FAULTS_SHOWN]), line=error.line) from None


def _the_name(kind: Kind, given: set[Any]) -> str:
    if not given:
        raise BadRequest(f"The {NOUNS[kind]} has no name. Add 'name' to the body, or PUT to /v1/{kind}/NAME.")
    if len(given) > 1:
        both = " and ".join(repr(name[:MAX_NAME_CHARACTERS]) for name in sorted(given))
        raise BadRequest(f"The request names the {NOUNS[kind]} both {both}. Make them the same.")
    name: str = given.pop()
    # Clients take . and .. out of a path, so an entry of such a name could never be reached.
    in_reach = name and not {".", ".."}.intersection(name.split("/"))
    if not in_reach or len(name) > MAX_NAME_CHARACTERS or _UNFIT_FOR_NAMES.search(name):
        raise BadRequest(
            f"A name is 1 to {MAX_NAME_CHARACTERS} characters of valid text, with no control character, "
            "and is not '.' or '..', alone or between slashes."
        )
    return name
