"""The `acoca` command. A subcommand's module is imported only when it is run, so that help is instant."""

from __future__ import annotations

import importlib
import os
import sys
from typing import Any, NoReturn

import click
from click.shell_completion import CompletionItem

from acoca.domain.errors import AcocaError, BadRequest
from acoca.domain.suggest import suggest

COMMANDS = {
    "proxy": "Put a cache in front of an API: clients change only their base URL.",
    "demo": "Run a simulated city, the platform and live traffic.",
    "serve": "Run the platform, or one of its roles.",
    "query": "Ask a running platform a CDQL query.",
    "check": "Validate a configuration file.",
    "health": "Ask a running role whether it is ready.",
    "probe": "Call a JSON feed once and print a draft configuration for it.",
    "providers": "Run the simulated city's REST providers alone.",
    "simulate": "Compare caching policies on virtual time.",
    "train-agent": "Pre-train the networks of the agent ddpg-refresh.",
    "place": "Assign content to edge sites, under storage and link limits.",
    "train-placement": "Train the networks of the cnn placement methods.",
    "allocate": "Compare ways to divide a cache among services.",
    "completion": "Print the script for completion in bash, zsh or fish.",
}
"""Each is the module `acoca.cli.NAME` (`_` for `-`), which exports a click command named `command`."""

_OTHER_NAMES = {
    **dict.fromkeys(("run", "start", "up"), "serve"),
    **dict.fromkeys(("validate", "lint"), "check"),
    "ask": "query",
    "init": "probe",
    "status": "health",
    "help": "--help",
    "version": "--version",
}

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
EXIT_BROKEN_PIPE = 141


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"acoca.cli.{cmd_name.replace('-', '_')}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0][:100]!r}. {_command_for(args[0])}")
        return super().resolve_command(ctx, args)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        """A group's own would import every command for its summary."""
        names = [CompletionItem(n, help=text) for n, text in COMMANDS.items() if n.startswith(incomplete)]
        return names + click.Command.shell_complete(self, ctx, incomplete)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except AcocaError as error:
            _fail(error.detail, EXIT_BAD_INPUT if isinstance(error, BadRequest) else EXIT_FAILURE)
        except KeyboardInterrupt:
            sys.exit(EXIT_INTERRUPTED)
        except BrokenPipeError:
            # Python flushes once more on its way out, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(EXIT_BROKEN_PIPE)
        except OSError as error:
            subject = f"{error.filename}: " if error.filename else ""
            _fail(f"{subject}{error.strerror or error}", EXIT_FAILURE)
        return result


def _command_for(word: str) -> str:
    """What was probably meant by a word that stands where a command belongs."""
    if word.startswith(("http://", "https://")):
        return "Put `proxy` before an API's URL to cache it, or `probe` to draft a configuration."
    if word.endswith((".yaml", ".yml", ".json")):
        return "Put `serve` before a configuration to run it, or `check` to validate it."
    if word.endswith(".cdql") or word.lower().startswith(("pull", "prefix ", "select")):
        return "Put `query` before a query."
    if word in _OTHER_NAMES:
        return f"Did you mean '{_OTHER_NAMES[word]}'?"
    return suggest(word, COMMANDS)


def _fail(detail: str, exit_code: int) -> NoReturn:
    click.echo(f"acoca: {detail}", err=True)
    sys.exit(exit_code)


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="acoca", message="acoca %(version)s")
def main() -> None:
    """Context as a service: answers from slow, paid REST providers, cached to meet each SLA at the least
    cost.

    Start with `acoca proxy URL`, or with `acoca demo`.
    """
