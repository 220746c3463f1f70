"""The provider model: how one REST API is called, and how its reply is mapped to entities."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from acoca.config.access import Auth, Origin, ProviderTls, ProxyUrl, access_errors
from acoca.config.attributes import Attribute, static_value
from acoca.config.batches import MAX_BATCH_URL_LENGTH, BatchRule
from acoca.config.errors import FieldError, raise_errors
from acoca.config.fields import (
    CallRate,
    Duration,
    Json,
    Money,
    MoneyRate,
    Name,
    PositiveDuration,
    Section,
)
from acoca.config.formats import KEY, CsvOptions, Encoding, FormatName, TimeFormat
from acoca.config.ingest import Ingest, names_in_topic
from acoca.config.paging import Paging
from acoca.config.parameters import ProviderParameter
from acoca.config.revision import RevisionFields, revision_of
from acoca.config.templates import as_json, names_in_body, names_in_headers
from acoca.config.validators import PLACEHOLDER as PLACEHOLDER
from acoca.config.validators import HeaderName, HeaderValue, HttpUrl, JmesPath, Timezone
from acoca.domain.context import id_segment
from acoca.domain.decimals import DecimalMark
from acoca.domain.freshness import FIRST_LIFETIME_S

_DEFAULT_PARAMETER = ProviderParameter.model_validate({})
_REQUEST_FIELDS = (
    *("url", "cost_micros", "timeout_s", "method", "headers", "body", "parameters", "success", "paging"),
    *("first_page_only", "auth", "tls", "proxy", "redirects_to", "rate_limit", "budget", "pace"),
)


class Provider(Section):
    """One REST API: its request, mapping, cost and limits.

    `url` is empty only with `ingest`, and for an `entity` that has nothing but `static` attributes.
    """

    type: Name = Field(description="the entity type that queries name, such as CarPark")
    url: HttpUrl = Field("", repr=False)
    ingest: Ingest | None = None
    entity: Name | None = None
    format: FormatName = "json"
    encoding: Encoding | None = None
    csv: CsvOptions | None = None
    decimal: DecimalMark | None = None
    time_format: TimeFormat | None = None
    items: JmesPath | None = None
    keyed: bool = False
    columns: JmesPath | None = None
    unnest: tuple[JmesPath, ...] = Field((), max_length=8)
    id: JmesPath | None = None
    sampling_s: Duration = Field(0.0, alias="sampling")  # before `attributes`, whose validator reads it
    attributes: dict[Name, Attribute] = Field(default_factory=dict)
    static: dict[Name, Annotated[Json, AfterValidator(static_value)]] = Field(default_factory=dict)
    observed_at: JmesPath | None = None
    published_at: JmesPath | None = None
    timezone: Timezone | None = None
    cost_micros: Money = Field(0, alias="cost")
    timeout_s: PositiveDuration = Field(10.0, alias="timeout")
    method: Literal["GET", "POST"] = "GET"
    headers: dict[HeaderName, HeaderValue] = Field(default_factory=dict, repr=False)
    body: Json = Field(None, repr=False)
    parameters: dict[Name, ProviderParameter] = Field(default_factory=dict)
    success: JmesPath | None = None
    paging: Paging | None = None
    first_page_only: bool = False
    auth: Auth | None = None
    tls: ProviderTls | None = None
    proxy: ProxyUrl | None = Field(None, repr=False)
    redirects_to: tuple[Origin, ...] = ()
    rate_limit: CallRate | None = None
    budget: MoneyRate | None = None
    pace: bool = False
    service: Name | None = None

    revision_fields: ClassVar = RevisionFields(
        hashed=(
            *("url", "method", "headers", "body", "paging"),
            *("type", "entity", "items", "id", "attributes", "static"),
            *("sampling_s", "observed_at", "published_at", "timezone"),
        ),
        hashed_if_set=(
            *("format", "encoding", "csv", "decimal", "time_format", "keyed", "columns", "unnest"),
            "parameters",
            "success",
            "first_page_only",
            "auth",
            "tls",
        ),
        ignored=(
            *("cost_micros", "timeout_s", "rate_limit", "budget", "pace", "service"),
            *("proxy", "redirects_to", "ingest"),
        ),
    )

    @property
    def service_name(self) -> str:
        """The group with which it shares a partition of the cache."""
        return self.service or self.type

    @cached_property
    def placeholders(self) -> tuple[str, ...]:
        """The names that a query must bind, in the order of `Source.bound`."""
        # Sorted, since the revision does not depend on the order of a mapping's keys.
        names = dict.fromkeys([*PLACEHOLDER.findall(self.url), *sorted(self.parameters)])
        return tuple(name for name in names if not self.parameter(name).is_time)

    def parameter(self, name: str) -> ProviderParameter:
        """The settings of a `{name}`, which are the defaults if it is not listed."""
        return self.parameters.get(name, _DEFAULT_PARAMETER)

    @cached_property
    def decimals(self) -> tuple[int | None, ...]:
        """The `round` of each of `placeholders`. Empty if none is rounded."""
        each = tuple(self.parameter(name).round for name in self.placeholders)
        return each if any(kept is not None for kept in each) else ()

    @cached_property
    def batching(self) -> BatchRule | None:
        for place, name in enumerate(self.placeholders):
            if size := self.parameter(name).batch:
                uses = PLACEHOLDER.findall(self.url).count(name)
                return BatchRule(
                    place, size, (MAX_BATCH_URL_LENGTH - len(self.url)) // uses if uses else None
                )
        return None

    def id_prefix(self, bound: tuple[str, ...]) -> str:
        """What the values with `in_id` put before each id."""
        pairs = zip(self.placeholders, bound, strict=True)
        return "".join(f"{id_segment(value)}/" for name, value in pairs if self.parameter(name).in_id)

    @cached_property
    def names_outside_url(self) -> set[str]:
        """What is written as a `{name}` in `headers` and `body`. Only those under `parameters` are filled."""
        return names_in_headers(self.headers) | names_in_body(self.body, self.headers, self.parameters)

    @cached_property
    def revision(self) -> str:
        """A digest of the hashed `revision_fields`."""
        return revision_of(self)

    @cached_property
    def learnt(self) -> tuple[str, ...]:
        """The attributes with `lifetime: auto`."""
        return tuple(name for name, attribute in self.attributes.items() if attribute.lifetime_s is None)

    def lifetime_s(self, attribute: str, learnt_s: float = FIRST_LIFETIME_S) -> float:
        """Infinite if static, `learnt_s` if auto, and never shorter than the source's sampling interval."""
        return max(self.attributes[attribute].lifetime_s or learnt_s, self.sampling_s)

    def has_history(self, attribute: str) -> bool:
        """A pushed value that lives for ever may still be replaced, unless it is part of the topic."""
        if attribute not in self.attributes:
            return False
        is_pushed = self.ingest is not None and attribute not in self.ingest.topic_names
        return is_pushed or self.lifetime_s(attribute) != math.inf

    @model_validator(mode="before")
    @classmethod
    def _keys_are_ids(cls, written: object) -> object:
        if isinstance(written, dict) and written.get("keyed") and not written.get("unnest"):
            return {**written, "id": written.get("id") or KEY}
        return written

    @model_validator(mode="before")
    @classmethod
    def _topic_gives_attributes(cls, written: Any) -> object:
        try:
            names, listed = names_in_topic(written["ingest"]["topic"]), written.get("attributes", {})
            added = [name for name in names if name != "id" and name not in listed]
            return written | {
                "attributes": listed | {n: {"type": "text", "lifetime": "static"} for n in added}
            }
        except (TypeError, KeyError, AttributeError):  # It has no topic, or a fault that is reported later.
            return written

    @field_validator("unnest", mode="before")
    @classmethod
    def _one_or_more(cls, paths: object) -> object:
        return [paths] if isinstance(paths, str) else paths

    @field_validator("method", mode="before")
    @classmethod
    def _any_case(cls, method: object) -> object:
        return method.upper() if isinstance(method, str) else method

    @field_validator("attributes", mode="before")
    @classmethod
    def _default_lifetimes(cls, attributes: object, info: ValidationInfo) -> object:
        # A sampling with a fault of its own is not in `data`, and need not cause more.
        lifetime = info.data.get("sampling_s", "static")
        if not lifetime or not isinstance(attributes, dict):
            return attributes
        return {
            name: {"lifetime": lifetime, **written} if isinstance(written, dict) else written
            for name, written in attributes.items()
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        raise_errors(
            [
                *self._format_errors(),
                *self._shape_errors(),
                *self._name_errors(),
                *self.pace_errors(),
                *self._request_errors(),
            ]
        )
        return self

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        raise_errors(access_errors(self.url, self.headers, self.auth))
        return self

    def _ingest_errors(self, ingest: Ingest) -> Iterator[FieldError]:
        for name in _REQUEST_FIELDS:
            if getattr(self, name) != (field := Provider.model_fields[name]).get_default(
                call_default_factory=True
            ):
                advice = "move it under ingest" if name in ("tls", "rate_limit") else "remove one of the two"
                yield (
                    (field.alias or name,),
                    f"is for a provider that is called, not one with ingest; {advice}",
                )
        for name in self.learnt:
            yield ("attributes", name, "lifetime"), "is learnt by polling; with ingest, write a duration"
        if not self.attributes:
            yield ("attributes",), "is required with ingest; add those that the messages carry"
        has_ids = self.id is not None or "id" in ingest.topic_names
        if self.entity is None and not has_ids:
            yield (
                (),
                "add entity for a single entity, id for the path to each item's id, or {id} in the topic",
            )
        elif self.entity is not None and has_ids:
            yield ("entity",), "is for a single entity, and an id is for many; remove one of the two"

    def _shape_errors(self) -> Iterator[FieldError]:
        if self.ingest:
            yield from self._ingest_errors(self.ingest)
            return
        if not self.url and (self.entity is None or self.attributes or not self.static):
            yield ("url",), "is required, except for an entity with only static attributes; add it"
        if self.entity is not None:
            for key in ("items", "id"):
                if getattr(self, key) is not None:
                    yield (key,), "is for a list, and entity is for a single one; remove one of the two"
            if self.placeholders:
                yield ("entity",), "a URL with a {placeholder} serves many entities; remove one of the two"
        elif self.id is None and not self.placeholders:
            if self.items is not None:
                yield ("id",), "is required for a list; add the path to each item's id"
            else:
                yield (), "add entity for a single entity, items and id for a list, or a {placeholder} in url"

    def _request_errors(self) -> Iterator[FieldError]:
        used = self.names_outside_url.union(PLACEHOLDER.findall(self.url))
        for name, parameter in self.parameters.items():
            if name not in used:
                yield ("parameters", name), f"is not used; write {{{name}}} in url, headers or body"
            if parameter.in_id and self.id is None:
                yield ("parameters", name, "in_id"), "without an id, the value is the id already; remove it"
        for name, value in self.headers.items():
            if name.lower() == "host" and self.parameters.keys() & PLACEHOLDER.findall(value):
                yield ("headers", name), "a query may not choose the host; remove the {placeholder}"
        if self.paging and self.first_page_only:
            yield ("first_page_only",), "contradicts paging; remove one of the two"
        if self.paging and self.paging.sent_in == "body":
            if self.method != "POST":
                yield ("paging", "in"), "a GET has no body; add method: POST"
            elif not isinstance(as_json(self.body), dict | None):
                yield ("paging", "in"), "needs a body that is a JSON object"

    def _format_errors(self) -> Iterator[FieldError]:
        if self.csv and self.format != "csv":
            yield ("csv",), "applies to CSV only; add format: csv, or remove it"
        if self.encoding and self.format == "gtfs-rt":
            yield ("encoding",), "applies to text, and GTFS-Realtime is binary; remove it"
        if self.columns and self.format == "csv":
            yield ("columns",), "is a path into JSON or XML; name a CSV's columns with csv: {header: [...]}"
        if (self.columns or self.unnest) and self.id is None and self.items is None:
            yield ("id",), "is required with columns or unnest; add the path to each row's id"

    @model_validator(mode="after")
    def _check_batch(self) -> Self:
        raise_errors(list(self._batch_errors()))
        return self

    def _batch_errors(self) -> Iterator[FieldError]:
        batched = [(name, parameter) for name, parameter in self.parameters.items() if parameter.batch]
        for nth, (name, parameter) in enumerate(batched):
            place = "parameters", name, "batch"
            if nth:
                yield place, f"only one parameter can be batched, and {batched[0][0]} is; remove it"
            elif self.id is None:
                yield place, "needs id, the path to the value in each item of the reply; add it"
            elif parameter.in_id:
                yield place, "each item's id is its value already; remove in_id"
            elif parameter.type not in (None, "text"):
                yield place, "values that are joined by commas are text; remove type"

    def pace_errors(self) -> Iterator[FieldError]:
        if not self.pace or self.rate_limit:
            return
        if not self.budget:
            yield ("pace",), "has no limit to make last; add a rate_limit or a budget, or remove it"
        elif not self.cost_micros:
            yield ("pace",), "calls without a cost never spend the budget; add cost, or a rate_limit"

    def _name_errors(self) -> Iterator[FieldError]:
        for section, names in (("attributes", self.attributes), ("static", self.static)):
            if "id" in names:
                yield (section, "id"), "every entity has its id already; give this attribute another name"
        for name in self.static:
            if name in self.attributes:
                yield ("static", name), "is under attributes too; remove one of the two"
            elif name in self.placeholders:
                yield ("static", name), "is a {placeholder} in url too; remove one of the two"
        seen: set[str] = set()
        for name in self.headers:
            if name.lower() in seen:
                yield ("headers", name), "is given twice, since header names ignore case; remove one"
            seen.add(name.lower())
