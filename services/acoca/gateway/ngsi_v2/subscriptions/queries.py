"""A subscription's two CDQL queries: one watches for changes, and one reads what has changed. No I/O.

The first leaves out the expression, because an entity must be known before it comes to match, and reads only
the attributes whose changes matter. The second is judged and billed, so that an entity whose readings are
stale does not make the notifications of the others stale.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import msgspec

from acoca.config import Config
from acoca.domain.errors import BadRequest
from acoca.domain.suggest import suggest
from acoca.gateway.ngsi_v2.escaping import unescape_name, unescape_search
from acoca.gateway.ngsi_v2.rendering import render_entity
from acoca.gateway.ngsi_v2.request import decoded_results
from acoca.gateway.ngsi_v2.schema import NgsiAttribute, NgsiType
from acoca.gateway.ngsi_v2.search import MODIFIED, NgsiQuery, Search, search_in_body
from acoca.gateway.ngsi_v2.simple_query import Statement
from acoca.gateway.ngsi_v2.subscriptions.payload import CHANGE, CREATE, NgsiSubscription
from acoca.gateway.ngsi_v2.translation import NgsiEntity, Translation, TypeQuery
from acoca.interfaces.query import Status

MAX_ENTITIES = 100_000

_NOT_THERE: dict[str, Any] = {"type": "None", "value": None, "metadata": {}}


class EntityQuery(NamedTuple):
    text: str
    params_json: bytes
    translation: Translation

    def entities(self, results_json: bytes) -> list[NgsiEntity]:
        entities, total = self.translation.page(decoded_results(results_json))
        if total > MAX_ENTITIES:
            raise BadRequest(f"subject.entities takes {total} entities, over {MAX_ENTITIES}. Narrow it.")
        return entities


class SubscriptionQueries:
    """A subscription, translated under one configuration. Raises `BadRequest` or `Conflict`.

    `tracked` gives, for each type, the catalog's names of the attributes that `watch` reads.
    `is_watch_enough` if its answer already holds all that `read` would find.
    """

    def __init__(self, payload: NgsiSubscription, schema: Mapping[str, NgsiType], config: Config) -> None:
        self._condition, self._wanted = payload.subject.condition, payload.notification
        self._search = search = _search_of(payload, schema, config)

        def own(names: list[str] | None) -> list[str]:
            return [unescape_name(name, schema) if search.escaped else name for name in names or ()]

        self._watched, self._notified = own(self._condition.attrs or ["*"]), own(self._wanted.attrs or ["*"])
        self._excepted = own(self._wanted.except_attrs)
        concerned = {
            name: each
            for name, each in schema.items()
            if "*" in self._watched or any(map(self._is_watched, each.attributes))
        }
        self._full = full = Translation(search, concerned, config.limits.aliases)
        if not full.branches:
            raise _never_notifies(search, schema)
        types = {branch.where.type.name: branch.where.type for branch in full.branches}
        if MODIFIED in self._watched and not any(MODIFIED in each.attributes for each in types.values()):
            raise BadRequest(f"The builtin {MODIFIED} in condition.attrs is not supported.")
        watch = Translation(_watching(search, types.values()), types, config.limits.aliases)
        watch.branches = [_showing(each, partial(self._is_tracked, each)) for each in watch.branches]
        full.branches = [_showing(each, partial(self._is_read, each)) for each in full.branches]
        self.tracked = {
            branch.where.type.name: tuple(each.name for each in branch.shown.values())
            for branch in watch.branches
        }
        self._triggers = {
            name: {each.name for shown, each in types[name].attributes.items() if self._is_watched(shown)}
            for name in types
        }
        self.is_watch_enough = watch.query() == full.query()
        # The same rows, but `full` also shows the attributes that `watch` reads only for a filter.
        self.watch = _query(full if self.is_watch_enough else watch)

    def read(self, entities: Collection[tuple[str, str]]) -> EntityQuery:
        """Finds those of these entities, each a type and an id, that meet the expression."""
        ids_by_type: dict[str, list[str]] = {}
        for type_name, entity_id in entities:
            ids_by_type.setdefault(type_name, []).append(entity_id)
        narrowed = copy(self._full)
        narrowed.branches = [
            _among(branch, ids_by_type[branch.where.type.name])
            for branch in self._full.branches
            if branch.where.type.name in ids_by_type
        ]
        return _query(narrowed)

    def is_triggered(self, type_name: str, changed: set[str], *, is_new: bool) -> bool:
        """Whether the change of these attributes is notified, if the entity meets the expression."""
        if (CREATE if is_new else CHANGE) not in (self._condition.alteration_types or (CREATE, CHANGE)):
            return False
        return (is_new and "*" in self._watched) or not changed.isdisjoint(self._triggers[type_name])

    def render(self, entity: NgsiEntity, changed: set[str], status: Status) -> bytes:
        """The entity, normalised, with the attributes that the subscription asks for."""
        attributes = entity.branch.where.type.attributes

        def is_sent(name: str) -> bool:
            is_unchanged = name in attributes and attributes[name].name not in changed
            return self._is_notified(name) and not (self._wanted.only_changed_attrs and is_unchanged)

        shown = render_entity(entity._replace(branch=_showing(entity.branch, is_sent)), self._search, status)
        if self._wanted.covered:
            names = zip(self._wanted.attrs, self._notified, strict=True)
            covering = {written: shown.get(written, _NOT_THERE) for written, name in names if is_sent(name)}
            shown = covering | {"id": shown["id"], "type": shown["type"]}
        return msgspec.json.encode(shown)

    def _is_watched(self, name: str) -> bool:
        return "*" in self._watched or name in self._watched

    def _is_notified(self, name: str) -> bool:
        return ("*" in self._notified or name in self._notified) and name not in self._excepted

    def _is_tracked(self, branch: TypeQuery, name: str) -> bool:
        matters = self._is_watched(name) or (self._wanted.only_changed_attrs and self._is_notified(name))
        return matters and name in branch.where.type.attributes

    def _is_read(self, branch: TypeQuery, name: str) -> bool:
        return self._is_tracked(branch, name) or self._is_notified(name)


def _search_of(payload: NgsiSubscription, schema: Mapping[str, NgsiType], config: Config) -> Search:
    subject, wanted = payload.subject, payload.notification
    query = NgsiQuery(
        entities=subject.entities,
        attrs=[*(wanted.attrs or ["*"]), *(subject.condition.attrs or ["*"])],
        metadata=wanted.metadata,
        expression=subject.condition.expression,
    )
    search = search_in_body({}, msgspec.json.encode(query).decode())
    search = replace(search, limit=MAX_ENTITIES, order=(), geojson=config.ngsi.geojson)
    return unescape_search(search, schema) if config.ngsi.escape == "always" else search


def _watching(search: Search, types: Collection[NgsiType]) -> Search:
    """The search without times, and without the filters whose outcome can change.

    Filters that fill a provider's URL stay, and so do those on static values, which spare calls.
    """

    def stays(statement: Statement) -> bool:
        attributes = [(each, each.attributes.get(statement.path[0])) for each in types]
        fills_url = statement.operator == "==" and any(
            attribute and attribute.name in provider.placeholders
            for each, attribute in attributes
            for provider in each.providers.values()
        )
        return fills_url or (statement.path[0] != MODIFIED and all(_is_static(*pair) for pair in attributes))

    is_own = any(MODIFIED in each.attributes for each in types)
    is_geo_static = search.geo is not None and all(_is_static(each, each.location()) for each in types)
    return replace(
        search,
        attrs=tuple(name for name in search.attrs if name != MODIFIED or is_own),
        metadata=(),
        statements=tuple(filter(stays, search.statements)),
        geo=search.geo if is_geo_static else None,
    )


def _is_static(entity_type: NgsiType, attribute: NgsiAttribute | None) -> bool:
    providers = entity_type.providers.values()
    return attribute is None or not any(attribute.name in provider.attributes for provider in providers)


def _showing(branch: TypeQuery, keeps: Callable[[str], bool]) -> TypeQuery:
    return replace(branch, shown={name: each for name, each in branch.shown.items() if keeps(name)})


def _among(branch: TypeQuery, ids: list[str]) -> TypeQuery:
    where = copy(branch.where)
    condition = f"{where.alias}.id in ${where.alias}_changed"
    if where.type.unbound(where.bound):
        # A plain list of ids would fill the URL of a provider that is called for each one.
        condition += f" or {where.alias}.id is null"
    where.parts = [*where.parts, f"({condition})"]
    where.params = where.params | {f"{where.alias}_changed": ids}
    return replace(branch, where=where)


def _query(translation: Translation) -> EntityQuery:
    text, params = translation.query()
    return EntityQuery(text, msgspec.json.encode(params), translation)


def _never_notifies(search: Search, schema: Mapping[str, NgsiType]) -> BadRequest:
    for name in (name for each in search.selectors for name in each.types):
        if name not in schema:
            return BadRequest(f"There is no type {name[:100]!r}. {suggest(name, schema)}")
    return BadRequest(
        "The subscription could never notify: no type in subject.entities has one of condition.attrs and "
        "could meet the expression. GET /v2/types lists their attributes."
    )
