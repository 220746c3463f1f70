"""A provider's `attributes` and `static` values: how each is read, and how long it holds."""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from acoca.config.errors import raise_errors
from acoca.config.fields import Json, Name, Section
from acoca.config.formats import Crs, TimeFormat
from acoca.config.revision import RevisionFields
from acoca.config.validators import JmesPath
from acoca.domain.quantities import parse_duration_s

ValueType = Literal["number", "integer", "boolean", "text", "time", "point"]

_DEGREES = {"lat": 90, "lon": 180}


def is_point(value: object) -> bool:
    return isinstance(value, dict) and value.keys() == _DEGREES.keys()


def _parse_lifetime_s(written: object) -> float | None:
    if written in ("static", "auto"):
        return math.inf if written == "static" else None
    try:
        return parse_duration_s(written)
    except ValueError as error:
        raise ValueError(f"{error}, or static or auto") from None


def static_value(value: Any) -> Any:
    """What is plainly meant as a point must be one."""
    if not isinstance(value, dict) or len(value) > len(_DEGREES) or not value.keys() & _DEGREES.keys():
        return value
    try:
        point = {axis: float(str(value[axis])) for axis in _DEGREES}
    except (KeyError, ValueError):
        raise ValueError("is not a point; write two numbers, as in {lat: 50.1, lon: 8.6}") from None
    for axis, most in _DEGREES.items():
        if not abs(point[axis]) <= most:
            raise ValueError(f"is not a point; {axis} must be from -{most} to {most}")
    return point


_Lifetime = Annotated[
    Annotated[float, Field(gt=0, allow_inf_nan=True)] | None, BeforeValidator(_parse_lifetime_s)
]


class Attribute(Section):
    """The mapping of one attribute. `lifetime_s` is infinite for `static`, and None for `auto`."""

    path: JmesPath | None = None
    type: ValueType | None = None
    lifetime_s: _Lifetime = Field(
        alias="lifetime",
        description="a duration such as 60s, static or auto; or give the provider a sampling",
    )
    unit: Name | None = None
    missing: tuple[Json, ...] = ()
    order: Literal["lat-lon", "lon-lat"] | None = None
    format: TimeFormat | None = None
    crs: Crs | None = None

    revision_fields: ClassVar = RevisionFields(
        hashed=("path", "type", "unit", "missing", "order"),
        hashed_if_set=("format", "crs"),
        ignored=("lifetime_s",),
    )

    @model_validator(mode="before")
    @classmethod
    def _implied_type(cls, written: object) -> object:
        for key, kind in (("format", "time"), ("crs", "point")):
            if isinstance(written, dict) and written.get(key):
                return {"type": kind, **written}
        return written

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, kind in (("order", "point"), ("crs", "point"), ("format", "time")):
            if getattr(self, key) and self.type != kind:
                raise_errors([((key,), f"applies to {kind}s only; add type: {kind}, or remove it")])
        return self
