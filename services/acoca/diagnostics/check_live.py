"""`acoca check --live`: one retrieval from each provider, and what it mapped."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Mapping

import click

from acoca.config import Config, Limits, Provider
from acoca.diagnostics.listening import listen, map_messages
from acoca.diagnostics.provider_call import CallCounter, refresh_token_risk, retrieve
from acoca.diagnostics.snapshot_text import counted, coverage_of, describe
from acoca.domain.errors import ConfigError, ProvidersFailed
from acoca.domain.money import to_decimal
from acoca.domain.quantities import format_duration
from acoca.domain.suggest import suggest
from acoca.interfaces.http import HttpClient
from acoca.probe.quoting import one_line
from acoca.probe.secrets import Secrets
from acoca.resolver.auth import Authenticators
from acoca.resolver.auth.base import Authenticator
from acoca.resolver.http.client import AiohttpClient
from acoca.resolver.http.request_template import is_sendable

_ROTATED = (
    "  Warning: the token server replaced refresh_token, and this check stores nothing. "
    "The configured one may no longer work: get another before you serve."
)


def parse_bindings(written: Iterable[str], config: Config) -> dict[str, str]:
    known = {name for provider in config.providers.values() for name in provider.placeholders}
    bindings = {}
    for each in written:
        name, equals, value = each.partition("=")
        if not equals:
            raise ConfigError("--bind needs NAME=VALUE, as in vin=WVW123.")
        if name not in known:
            advice = suggest(name, known) if known else ""
            raise ConfigError(one_line(f"--bind: no provider's URL has {{{name}}}. {advice}".strip()))
        bindings[name] = value
    return bindings


async def check_live(
    config: Config,
    bindings: Mapping[str, str],
    variables: Iterable[str],
    listen_s: float,
    *,
    spend_refresh_token: bool,
) -> None:
    """Raises `ProvidersFailed` at the end if any is not in order. `variables` are values never to show."""
    secrets = _secrets_of(config, variables)
    click.echo("\nCalling each provider once. This costs what its requests cost, and is in no ledger.")
    faulty, tallies = [], []
    async with AiohttpClient() as http:
        authenticators = Authenticators(http, time.time)
        for name, provider in config.providers.items():
            click.echo(f"\n{one_line(name)}: ", nl=False)
            if provider.ingest and provider.ingest.mqtt:
                faulty += [] if await _check_topic(name, provider, listen_s, secrets) else [name]
                continue
            if reason := _reason_to_skip(provider, bindings, spend_refresh_token):
                click.echo(one_line(f"skipped; {reason}"))
                continue
            tallies.append(tally := CallCounter())
            bound = tuple(bindings[placeholder] for placeholder in provider.placeholders)
            if not await _check(
                provider, bound, http, config.limits, tally, secrets, authenticators.of(provider)
            ):
                faulty.append(name)
            if authenticators.has_rotated(provider):
                click.echo(_ROTATED)
    click.echo(f"\nCalled {counted(len(tallies), 'provider', 'providers')}: {_spent(*tallies)}.")
    if faulty:
        raise ProvidersFailed(one_line(f"Failed, or left an attribute with no value: {', '.join(faulty)}."))


def _secrets_of(config: Config, variables: Iterable[str]) -> Secrets:
    passwords = [each.ingest.password or "" for each in config.providers.values() if each.ingest]
    secrets = Secrets("", [*variables, *passwords])
    for provider in config.providers.values():
        if provider.url:
            secrets.url(provider.url)
        if provider.ingest and provider.ingest.mqtt:
            secrets.url(provider.ingest.mqtt)
        secrets.headers(provider.headers)
        secrets.body(provider.body if isinstance(provider.body, str) else json.dumps(provider.body))
    return secrets


def _reason_to_skip(provider: Provider, bindings: Mapping[str, str], spend_refresh_token: bool) -> str | None:
    if provider.ingest:
        return "it sends its readings, and cannot be called."
    if not provider.url:
        return "it has only static attributes."
    if unbound := [name for name in provider.placeholders if name not in bindings]:
        return f"its URL is a template. Add {' '.join(f'--bind {name}=VALUE' for name in unbound)}."
    return None if spend_refresh_token else refresh_token_risk(provider)


async def _check(
    provider: Provider,
    bound: tuple[str, ...],
    http: HttpClient,
    limits: Limits,
    tally: CallCounter,
    secrets: Secrets,
    authenticator: Authenticator | None,
) -> bool:
    try:
        if not is_sendable(provider, bound):
            raise ProvidersFailed("a bound value would lead to another path")
        snapshot = await retrieve(provider, http, limits, tally, bound, authenticator)
    except ProvidersFailed as error:
        click.echo(one_line(f"FAILED: {error.detail}; {_spent(tally)}"))
        return False
    took = format_duration(snapshot.received_at - snapshot.sent_at)
    entities = counted(len(snapshot.ids), "entity", "entities")
    click.echo(one_line(f"{entities} of type {provider.type} in {took}; {_spent(tally)}"))
    coverage = coverage_of(snapshot)
    for line in describe(snapshot, coverage, secrets):
        click.echo(line)
    if not snapshot.ids:
        click.echo(f"  nothing mapped: {'there is no such entity' if bound else 'the list is empty'}")
    return all(found.count for found in coverage.values())


async def _check_topic(name: str, provider: Provider, listen_s: float, secrets: Secrets) -> bool:
    """A quiet topic is no fault: its sensors may report seldom."""
    assert provider.ingest
    try:
        heard = await listen(provider.ingest, listen_s, is_enough=bool)
    except ProvidersFailed as error:
        click.echo(one_line(f"FAILED: {error.detail}"))
        return False
    if not heard:
        click.echo(f"subscribed, but no message came in {format_duration(listen_s)}, so nothing was mapped.")
        click.echo("  Check `topic` and what the user may read, or give --listen a longer time.")
        return True
    mapped = await map_messages(name, provider, heard)
    messages, snapshot = counted(mapped.messages, "message", "messages"), mapped.snapshot
    entities = counted(len(snapshot.ids), "entity", "entities")
    outcome = f"{entities} of type {provider.type} in {messages}, {mapped.refused:,} refused"
    is_in_order = bool(snapshot.ids) or not mapped.refused
    click.echo(one_line(outcome if is_in_order else f"FAILED: {outcome}"))
    coverage = coverage_of(snapshot)
    for line in describe(snapshot, coverage, secrets):
        click.echo(line)
    return is_in_order and (not snapshot.ids or all(found.count for found in coverage.values()))


def _spent(*tallies: CallCounter) -> str:
    requests = counted(sum(tally.requests for tally in tallies), "request", "requests")
    return f"{requests}, cost {to_decimal(sum(tally.cost_micros for tally in tallies))}"
