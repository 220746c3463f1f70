"""`/proxy/NAME/…` as bare ASGI, since a hit should cost little more than the server itself."""

from __future__ import annotations

from collections import Counter

from starlette.types import Receive, Scope, Send

from acoca.config import Config
from acoca.config.proxy import ProxyProvider
from acoca.domain.errors import (
    AcocaError,
    BadRequest,
    NotFound,
    ProviderLimited,
    ProviderNotReached,
    TooManyRequests,
)
from acoca.domain.request_id import REQUEST_ID
from acoca.domain.suggest import suggest
from acoca.gateway.access import Caller
from acoca.gateway.arrival import RECEIVED_AT
from acoca.gateway.body import discard_body, read_body
from acoca.gateway.dependencies import Gateway, peer_of
from acoca.gateway.problems import problem_response
from acoca.gateway.proxy.invalidation import invalidate
from acoca.gateway.proxy.mount import PREFIX
from acoca.gateway.proxy.response import addressed, send_head, send_stream
from acoca.gateway.proxy.translation import KEY_HEADER, Translator
from acoca.gateway.query_endpoint import SEND_WHOLE
from acoca.gateway.request_ids import ID_HEADER, request_id_for, tagging
from acoca.gateway.send_buffers import CONSUMER, SMALL_REPLY_BYTES, admit_reply
from acoca.interfaces.proxy import ProxyAnswer, ProxyRequest
from acoca.interfaces.query import QueryRequest

_RAW_PREFIX = PREFIX.encode()
_BODIES_OF_A_CONSUMER = 2
_BODIES_IN_ALL = 4
"""The request bodies that are held at once, in units of `limits.reply_size`."""


class ProxyEndpoint:
    """Serves every proxy in the configuration."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._translators: dict[bytes, Translator] = {}
        self._body_bytes: Counter[str] = Counter()
        gateway.config.follow(self._configure)

    def _configure(self, config: Config) -> None:
        self._translators = {
            provider.type.encode(): Translator(name, provider)
            for name, provider in config.upstreams.items()
            if isinstance(provider, ProxyProvider)
        }

    async def serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        send_whole = scope.pop(SEND_WHOLE, None)
        headers = dict(scope["headers"])
        try:
            try:
                caller, translator, path = self._admit(scope, headers)
            except AcocaError:
                await discard_body(receive, headers)
                raise
            if b"content-length" in headers or b"transfer-encoding" in headers:
                request, answer = await self._ask_with_body(scope, receive, headers, caller, translator, path)
            else:
                request, answer = await self._ask(scope, caller, translator, path, b"")
        except Exception as error:
            return await self._refuse(error, scope, receive, send)
        reply = answer.reply
        lines = addressed(reply.headers, scope, headers, translator.provider.type) + answer.added
        body = b"" if request.method == "HEAD" else reply.body
        if reply.status == 200 and not reply.stream and send_whole and send_whole(lines, body):
            return None
        await send_head(send, reply.status, lines)
        if reply.stream:
            return await send_stream(self._gateway.resolver, request.source, reply.stream, scope, send)
        return await send({"type": "http.response.body", "body": body})

    def _admit(self, scope: Scope, headers: dict[bytes, bytes]) -> tuple[Caller, Translator, bytes]:
        gateway = self._gateway
        caller = gateway.access.identify_by_key(headers.get(KEY_HEADER), peer_of(scope), headers)
        scope[CONSUMER] = caller.consumer
        if caller.rate_limit:
            gateway.rate_limits.spend(caller.consumer, caller.rate_limit)
        name, slash, rest = scope["raw_path"].removeprefix(_RAW_PREFIX).partition(b"/")
        if (translator := self._translators.get(name)) is None:
            asked = name[:100].decode(errors="replace")
            raise NotFound(f"There is no proxy {asked!r}. {suggest(asked, gateway.config.current.proxies)}")
        if scope["method"] in ("TRACE", "CONNECT"):
            raise BadRequest(f"{scope['method']} is not forwarded.")
        return caller, translator, slash + rest

    async def _ask_with_body(
        self,
        scope: Scope,
        receive: Receive,
        headers: dict[bytes, bytes],
        caller: Caller,
        translator: Translator,
        path: bytes,
    ) -> tuple[ProxyRequest, ProxyAnswer]:
        """A body is held whole, since a new token may mean sending it again."""
        max_bytes, held, consumer = self._gateway.config.current.limits.reply_bytes, 0, caller.consumer

        async def counting() -> Scope:
            nonlocal held
            message = await receive()
            size = min(len(message.get("body", b"")), max_bytes - held)
            held += size
            self._body_bytes[consumer] += size
            if held > SMALL_REPLY_BYTES and (
                self._body_bytes[consumer] > _BODIES_OF_A_CONSUMER * max_bytes
                or self._body_bytes.total() > _BODIES_IN_ALL * max_bytes
            ):
                raise TooManyRequests("Too many large request bodies are being forwarded.", retry_after_s=1)
            return message

        try:
            return await self._ask(
                scope, caller, translator, path, await read_body(counting, headers, max_bytes)
            )
        finally:
            self._body_bytes[consumer] -= held
            if not self._body_bytes[consumer]:
                del self._body_bytes[consumer]

    async def _ask(
        self, scope: Scope, caller: Caller, translator: Translator, path: bytes, body: bytes
    ) -> tuple[ProxyRequest, ProxyAnswer]:
        gateway = self._gateway
        request, is_write = translator.translate(
            scope["method"], path, scope["query_string"], scope["headers"], body
        )
        sla_name, sla = caller.pick_sla(None)
        site = gateway.config.current.cache.site
        question = QueryRequest("", b"", sla_name, gateway.clock(), "", site, 0.0, caller.consumer)
        asking = gateway.queries.ask_proxy(
            sla,
            question,
            request,
            translator.provider.cost_micros,
            None if is_write else lambda answer: admit_reply(scope, len(answer.reply.body)),
            scope.get(RECEIVED_AT),
        )
        if not is_write:
            return request, await asking
        try:
            answer = await asking
        except AcocaError as error:
            if error.status >= 500 and not isinstance(error, ProviderLimited | ProviderNotReached):
                await invalidate(gateway, translator, request, None)
            raise
        await invalidate(gateway, translator, request, answer.reply)
        return request, answer

    async def _refuse(self, error: Exception, scope: Scope, receive: Receive, send: Send) -> None:
        request_id = request_id_for(dict(scope["headers"]).get(ID_HEADER))
        REQUEST_ID.set(request_id.decode())
        response = problem_response(error)
        if response.status_code < 500:
            self._gateway.query_stats.refusals[response.status_code] += 1
        await response(scope, receive, tagging(send, request_id))
