"""`acoca probe`: call an API, and draft a provider's configuration from its reply."""

from __future__ import annotations

from pathlib import Path

import click

from acoca.domain.errors import ConfigError
from acoca.runtime.duration_flag import LISTEN_S, parse_duration_flag


@click.command("probe")
@click.argument("url")
@click.option(
    "--header",
    "-H",
    "headers",
    multiple=True,
    metavar="'NAME: VALUE'",
    help="A request header. Repeat for each.",
)
@click.option(
    "--method",
    type=click.Choice(["GET", "POST"], case_sensitive=False),
    help="Default: GET, or POST if there is a body.",
)
@click.option("--body", metavar="TEXT", help="The request's body.")
@click.option(
    "--type",
    "entity_type",
    metavar="NAME",
    help="The entity type that queries will name. Default: from the reply or the URL.",
)
@click.option("--name", metavar="NAME", help="The provider's name. Default: from the reply or the URL.")
@click.option("--timezone", metavar="ZONE", help="For times without an offset, such as Europe/Berlin.")
@click.option(
    "--access",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="A YAML file with a provider's auth, tls, proxy or redirects_to. The draft repeats all but secrets.",
)
@click.option(
    "--watch",
    metavar="DURATION",
    help="Make 3 more calls over this time, such as 2m, to see which ids hold and which values move.",
)
@click.option("--topic", metavar="FILTER", help="For a broker: a filter or a template. Default: #, for all.")
@click.option("--listen", metavar="DURATION", help="For a broker: how long to listen. Default: 10s.")
@click.option("--one-page", is_flag=True, help="Do not call for the second page of a list.")
@click.option(
    "--spend-refresh-token",
    is_flag=True,
    help="With --access, log in with a refresh_token, which the server may take only once.",
)
def command(
    url: str,
    headers: tuple[str, ...],
    method: str | None,
    body: str | None,
    entity_type: str | None,
    name: str | None,
    timezone: str | None,
    access: Path | None,
    watch: str | None,
    topic: str | None,
    listen: str | None,
    one_page: bool,
    spend_refresh_token: bool,
) -> None:
    """Call the feed at URL, and print a draft configuration for it.

    It reads JSON, XML, CSV and GTFS-Realtime. It makes one call, and a second if the list has pages.
    With mqtt://HOST or mqtts://HOST, it listens to a broker, and drafts a pushed provider.

    The draft goes to standard output, and a preview and notes to standard error. Keys in the request
    are written as ${VARIABLES}.

    \b
      acoca probe https://feeds.example/garages.json --type CarPark > acoca.yaml
      acoca probe mqtt://broker.example --topic 'lots/#' --listen 1m > acoca.yaml
      acoca check --live acoca.yaml
    """
    import asyncio

    from acoca.diagnostics.probe_access import AccessClient
    from acoca.diagnostics.probe_run import FurtherCalls, probe
    from acoca.probe.draft import ProbeRequest
    from acoca.resolver.http.client import AiohttpClient
    from acoca.runtime.config_file import read_text

    request = ProbeRequest(
        # Braces are sent encoded either way, and in the draft they would be a placeholder.
        url=url.strip().replace("{", "%7B").replace("}", "%7D"),
        method=method or ("GET" if body is None else "POST"),
        headers=_parse_headers(headers),
        body=body,
        name=name,
        type=entity_type,
        timezone=timezone,
    )

    further = FurtherCalls(
        not one_page, parse_duration_flag("--watch", watch, 0.0), lambda line: click.echo(line, err=True)
    )
    is_broker = request.url.lower().startswith(("mqtt://", "mqtts://"))
    for_feeds: dict[str, object] = {"--header": headers, "--method": method, "--body": body, "--watch": watch}
    for_feeds |= {"--one-page": one_page, "--spend-refresh-token": spend_refresh_token}
    for flag, given in (for_feeds if is_broker else {"--topic": topic, "--listen": listen}).items():
        if given:
            raise ConfigError(f"{flag} has no effect {'with' if is_broker else 'without'} an mqtt:// URL.")

    async def run_on_broker() -> tuple[str, list[str]]:
        from acoca.diagnostics.probe_topic import probe_topic

        listen_s = parse_duration_flag("--listen", listen, LISTEN_S)
        file = (access, read_text(access)) if access else None
        return await probe_topic(request, topic or "#", listen_s, file, further.announce)

    async def run() -> tuple[str, list[str]]:
        async with AiohttpClient() as http:
            if access is None:
                return await probe(request, http, further)
            client = AccessClient(
                access,
                read_text(access),
                request.url,
                request.headers,
                http,
                spend_refresh_token=spend_refresh_token,
            )
            try:
                text, report = await probe(request, client, further)
            finally:
                for warning in client.warnings():
                    click.echo(warning, err=True)
            return client.completed(text), report

    text, report = asyncio.run(run_on_broker() if is_broker else run())
    click.echo(text.encode(), nl=False)
    for line in report:
        click.echo(line, err=True)


def _parse_headers(written: tuple[str, ...]) -> dict[str, str]:
    headers = {}
    for each in written:
        name, colon, value = each.partition(":")
        if not colon:
            raise ConfigError("--header needs a name, a colon and a value, as in 'Accept: application/json'.")
        headers[name.strip()] = value.strip()
    return headers
