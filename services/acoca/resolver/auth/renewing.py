"""Token renewal: before expiry and after a 401, one login at a time, with back-off."""

from __future__ import annotations

import asyncio
import math
from dataclasses import dataclass

from acoca.domain.clock import Clock
from acoca.domain.errors import ProvidersFailed
from acoca.domain.quantities import format_duration
from acoca.resolver.auth.base import Credential
from acoca.resolver.auth.token import LoginRefused, Token, TokenIssuer
from acoca.resolver.circuit_breaker import MAX_RETRY_AFTER_S
from acoca.singleflight import SingleFlight

FIRST_WAIT_S = 1.0
MAX_WAIT_S = 30.0
MAX_WAIT_AFTER_REFUSAL_S = 900.0  # servers lock an account whose password is tried too often


@dataclass(slots=True)
class _Wait:
    """Exponential back-off: each wait is twice the one before."""

    length_s: float = 0.0
    until: float = -math.inf

    def extend(self, now: float, most_s: float, least_s: float = 0.0) -> None:
        self.length_s = min(most_s, max(FIRST_WAIT_S, 2 * self.length_s))
        self.until = now + max(self.length_s, least_s)


class RenewingAuthenticator:
    """The `Authenticator` of every kind of token. It logs in only when a request needs it to."""

    def __init__(self, issuer: TokenIssuer, clock: Clock) -> None:
        self.issuer = issuer
        self._clock = clock
        self._token: Token | None = None
        self._is_refused = False
        self._logins: SingleFlight[None, None] = SingleFlight()
        self._failure = ""
        self._login_wait = _Wait()
        self._retry_wait = _Wait()

    async def credential(self, timeout_s: float) -> Credential:
        now = self._clock()
        if self._token is None or self._is_refused or self._token.is_due(now):
            if now >= self._login_wait.until:
                await self._logins.do(None, lambda: self._log_in(timeout_s))
            # While the token server is down, a token that is only due still serves.
            if self._failure and (
                not self._token or self._is_refused or self._token.has_expired(self._clock())
            ):
                raise ProvidersFailed(f"the login at its token server failed: {self._failure}")
        assert self._token is not None
        return self._token.credential

    async def replacement(self, refused: Credential, timeout_s: float) -> Credential | None:
        if self._token and self._token.credential == refused:
            if self._clock() < self._retry_wait.until:
                return None
            self._is_refused = True
        credential = await self.credential(timeout_s)
        if credential == refused:
            self.note_retry(was_refused=True)
            return None
        return credential

    def note_retry(self, *, was_refused: bool) -> None:
        """If a new token is refused too, its age was not the cause, so the next 401s renew nothing."""
        if not was_refused:
            self._retry_wait = _Wait()
        elif (now := self._clock()) >= self._retry_wait.until:
            self._retry_wait.extend(now, MAX_WAIT_S)

    async def _log_in(self, timeout_s: float) -> None:
        try:
            async with asyncio.timeout(timeout_s):
                self._token = await self.issuer.issue(self._token, timeout_s)
        except TimeoutError:
            self._failure = f"it timed out after {format_duration(timeout_s)}"
            self._login_wait.extend(self._clock(), MAX_WAIT_S)
        except ProvidersFailed as error:
            self._failure = error.detail
            most_s = MAX_WAIT_AFTER_REFUSAL_S if isinstance(error, LoginRefused) else MAX_WAIT_S
            self._login_wait.extend(self._clock(), most_s, min(error.retry_after_s or 0, MAX_RETRY_AFTER_S))
        else:
            self._is_refused, self._failure, self._login_wait = False, "", _Wait()
