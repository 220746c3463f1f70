import math
from typing import Literal, Protocol

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, text_format

from acoca.domain.context import Source
from acoca.rpc.convert import Drift, MessageLayout
from acoca.rpc.generated import context_pb2, query_pb2
from acoca.rpc.schema import SERVICES, descriptor_of, match_methods, methods_of
from acoca.runtime.roles import ROLES

SOURCE = {"provider": str, "revision": str, "bound": tuple[str, ...]}

SAMPLE = descriptor_pool.DescriptorPool().AddSerializedFile(
    text_format.Parse(
        """
        name: "sample.proto" syntax: "proto3"
        message_type {
          name: "Sample"
          field { name: "rates" number: 1 label: LABEL_REPEATED type_name: "RatesEntry" }
          field { name: "limit" number: 2 type: TYPE_INT64 proto3_optional: true oneof_index: 0 }
          oneof_decl { name: "_limit" }
          nested_type {
            name: "RatesEntry" options { map_entry: true }
            field { name: "key" number: 1 type: TYPE_STRING }
            field { name: "value" number: 2 type: TYPE_DOUBLE }
          }
        }
        """,
        descriptor_pb2.FileDescriptorProto(),
    ).SerializeToString()
)


@pytest.mark.parametrize("role", SERVICES)
def test_each_interface_matches_its_proto(role):
    assert methods_of(role)


def test_every_role_but_the_gateway_has_a_proto():
    assert set(SERVICES) == set(ROLES) - {"gateway"}


@pytest.mark.parametrize("row", [[{"a": math.inf, "": 0.0}, 0], [{}, None], [{"é": -1.5}, 2**62]])
def test_maps_and_optional_scalars_keep_their_values(row):
    layout = MessageLayout(
        {"rates": dict[str, float], "limit": int | None}, SAMPLE.message_types_by_name["Sample"]
    )
    assert layout.decode(layout.encode(row)) == row


@pytest.mark.parametrize(
    ("hints", "complaint"),
    [
        (SOURCE | {"site": str}, "only one side has site"),
        ({"provider": str, "revision": str}, "only one side has bound"),
        (SOURCE | {"revision": int}, "revision cannot carry"),
        (SOURCE | {"revision": str | None}, "revision may be None"),
        (SOURCE | {"revision": Source}, "revision cannot carry"),
        (SOURCE | {"bound": str}, "bound cannot carry"),
        (SOURCE | {"bound": tuple[str, str]}, "bound cannot carry"),
        (SOURCE | {"bound": list[bytes]}, "bound cannot carry"),
    ],
)
def test_a_field_that_drifts_is_named(hints, complaint):
    with pytest.raises(Drift, match=complaint):
        MessageLayout(hints, context_pb2.Source.DESCRIPTOR)


def test_a_literal_that_drifts_is_named():
    hints = {
        "results_json": bytes,
        "status": Literal["fresh", "stale", "partial", "half-baked"],
        **dict.fromkeys(["cache", "age_s", "freshness", "warnings", "uncached_cost_micros"]),
        **dict.fromkeys(["baseline_calls", "baseline_cost_micros", "baseline_s"]),
    }
    with pytest.raises(Drift, match="only one side has STATUS_HALF_BAKED"):
        MessageLayout(hints, query_pb2.Answer.DESCRIPTOR)


def test_a_method_that_drifts_is_named():
    class Forgetful(Protocol):
        async def forget_all(self) -> None: ...

    with pytest.raises(Drift, match=r"Admit, .*ForgetAll, .*Observe"):
        match_methods(Forgetful, descriptor_of("agent"))
