"""The encoding of errors over gRPC, so that the caller raises the same error as the service did."""

from __future__ import annotations

import logging
from typing import Any, NoReturn

import grpc
from msgspec import Struct
from msgspec.structs import astuple

from acoca.domain import errors
from acoca.domain.errors import AcocaError, Unavailable
from acoca.rpc.convert import struct_layout
from acoca.rpc.generated import problem_pb2

log = logging.getLogger(__name__)

TRAILER = "acoca-problem-bin"
MAX_DETAIL_CHARS = 4_000
RETRY_AFTER_S = 1.0

_KINDS = {
    name: kind
    for name, kind in vars(errors).items()
    if isinstance(kind, type) and issubclass(kind, AcocaError)
}
_CODES = {
    400: grpc.StatusCode.INVALID_ARGUMENT,
    401: grpc.StatusCode.UNAUTHENTICATED,
    403: grpc.StatusCode.PERMISSION_DENIED,
    404: grpc.StatusCode.NOT_FOUND,
    413: grpc.StatusCode.RESOURCE_EXHAUSTED,
    429: grpc.StatusCode.RESOURCE_EXHAUSTED,
    502: grpc.StatusCode.UNAVAILABLE,
    503: grpc.StatusCode.UNAVAILABLE,
    504: grpc.StatusCode.DEADLINE_EXCEEDED,
}
_SYMPTOMS = {
    grpc.StatusCode.DEADLINE_EXCEEDED: "did not answer in time",
    grpc.StatusCode.RESOURCE_EXHAUSTED: "is overloaded, or a message is too large for limits.reply_size",
    grpc.StatusCode.UNIMPLEMENTED: "is not at its address, or is of an older version",
}


class Lost(Exception):
    """The replica was lost before it answered. Another may be asked."""


class WireError(Struct, frozen=True):
    kind: str
    detail: str
    line: int | None
    column: int | None
    retry_after_s: float | None

    def to_error(self) -> AcocaError:
        kind = _KINDS.get(self.kind, AcocaError)
        return kind(self.detail, line=self.line, column=self.column, retry_after_s=self.retry_after_s)


_LAYOUT = struct_layout(WireError, problem_pb2.DESCRIPTOR.message_types_by_name["Problem"])


def problem_from(error: Exception, role: str) -> WireError:
    """An unforeseen error is logged here. Its text may hold anything, so it does not travel."""
    if not isinstance(error, AcocaError):
        log.error("the %s service failed", role, exc_info=error)
        error = AcocaError(f"the {role} service failed; its log has the cause")
    kind = next(base.__name__ for base in type(error).__mro__ if _KINDS.get(base.__name__) is base)
    detail = error.detail[:MAX_DETAIL_CHARS].encode(errors="replace").decode()
    return WireError(kind, detail, error.line, error.column, error.retry_after_s)


async def abort(context: grpc.aio.ServicerContext[Any, Any], problem: WireError) -> NoReturn:
    code = _CODES.get(_KINDS[problem.kind].status, grpc.StatusCode.INTERNAL)
    await context.abort(code, problem.detail, ((TRAILER, _LAYOUT.encode(astuple(problem))),))


def error_from(failure: grpc.aio.AioRpcError, role: str) -> AcocaError | Lost:
    """The error that the peer raised or, if it was the transport that failed, `Unavailable` or `Lost`."""
    wire = failure.trailing_metadata().get(TRAILER)
    if isinstance(wire, bytes):
        return WireError(*_LAYOUT.decode(wire)).to_error()
    symptom = _SYMPTOMS.get(failure.code())
    return unavailable(role, symptom) if symptom else Lost()


def unavailable(role: str, symptom: str) -> Unavailable:
    return Unavailable(f"the {role} service {symptom}", retry_after_s=RETRY_AFTER_S)
