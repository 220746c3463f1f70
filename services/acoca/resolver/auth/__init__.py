"""Authentication to providers: an authenticator class for each kind, and the table of them."""

from collections.abc import Callable

from acoca.config import Provider
from acoca.resolver.auth.base import Authenticator
from acoca.resolver.auth.fixed_headers import FixedHeaders

AUTHENTICATORS: dict[str, Callable[[Provider], Authenticator]] = {"headers": FixedHeaders}
"""By the provider's key that selects each. Where several apply, a later one's headers take precedence."""


def authenticators_for(provider: Provider) -> list[Authenticator]:
    return [kind(provider) for key, kind in AUTHENTICATORS.items() if getattr(provider, key)]
