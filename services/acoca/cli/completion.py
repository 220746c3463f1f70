"""`acoca completion`: the script with which a shell completes commands, options and files."""

from __future__ import annotations

import click
from click.shell_completion import get_completion_class


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script with which Tab completes commands, options and files.

    Run your shell's line once, and open a new terminal. Bash must be 4.4 or later, and zsh must have run
    `compinit`.

    \b
    Examples:
      acoca completion bash >> ~/.bashrc
      acoca completion zsh >> ~/.zshrc
      acoca completion fish > ~/.config/fish/completions/acoca.fish
    """
    completion = get_completion_class(shell)
    assert completion is not None
    click.echo(completion(context.find_root().command, {}, "acoca", "_ACOCA_COMPLETE").source())
