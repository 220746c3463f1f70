"""Field types that recur in the configuration, and the base class of its models."""

import json
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from acoca.domain.money import to_micros
from acoca.domain.quantities import (
    Rate,
    parse_call_rate,
    parse_duration_s,
    parse_money_rate,
    parse_size_bytes,
)


def _json_value(value: Any) -> Any:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError(
            "must be JSON: text, finite numbers, true, false, null, lists and mappings"
        ) from None
    return value


Duration = Annotated[float, BeforeValidator(parse_duration_s)]
PositiveDuration = Annotated[Duration, Field(gt=0)]
Money = Annotated[int, BeforeValidator(to_micros)]
Size = Annotated[int, BeforeValidator(parse_size_bytes), Field(gt=0)]
CallRate = Annotated[Rate, BeforeValidator(parse_call_rate)]
MoneyRate = Annotated[Rate, BeforeValidator(parse_money_rate)]
Count = Annotated[int, Field(gt=0, lt=2**63)]
Name = Annotated[str, Field(min_length=1)]
Json = Annotated[Any, AfterValidator(_json_value)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )
