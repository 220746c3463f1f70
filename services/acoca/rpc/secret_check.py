"""The gRPC interceptor that rejects calls without the shared secret."""

from __future__ import annotations

import logging
import math
import time
from typing import Any

import grpc

from acoca.rpc import health
from acoca.rpc.security import SECRET_VARIABLE, Security

log = logging.getLogger(__name__)

_QUIET_S = 60.0


class SecretInterceptor(grpc.aio.ServerInterceptor):
    """Checks each call for the shared secret. Health checks are exempt, so that probes need no secret."""

    def __init__(self, security: Security) -> None:
        self._security = security
        self._refusal: Any = grpc.stream_stream_rpc_method_handler(self._refuse)
        self._logged_at = -math.inf

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        call = handler_call_details
        if self._security.admits(call.invocation_metadata) or call.method in health.PATHS:
            return await continuation(call)
        return self._refusal

    async def _refuse(self, _: object, context: Any) -> None:
        if time.monotonic() - self._logged_at > _QUIET_S:
            self._logged_at = time.monotonic()
            log.warning("refused a call from %s, which lacks this %s", context.peer(), SECRET_VARIABLE)
        await context.abort(grpc.StatusCode.UNAUTHENTICATED, f"the call lacks the right {SECRET_VARIABLE}")
