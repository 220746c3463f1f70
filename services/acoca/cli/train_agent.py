"""`acoca train-agent`: pre-train the networks of the agent `ddpg-refresh`."""

from __future__ import annotations

from pathlib import Path

import click

from acoca.domain.errors import ConfigError
from acoca.tensorflow_support import load_tensorflow


@click.command("train-agent")
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False, readable=False))
@click.option(
    "--rounds",
    metavar="N",
    type=click.IntRange(0, 100_000),
    default=120,
    show_default=True,
    help="Each simulates 2,048 new sources. With 0, the networks are untrained.",
)
@click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="For the random choices.",
)
def command(file: Path, rounds: int, seed: int) -> None:
    """Pre-train the agent ddpg-refresh on random sources, and write its weights to FILE.

    The defaults give the weights that acoca ships. To use others, name FILE in `cache.learning.weights`.
    """
    if not file.absolute().parent.is_dir():
        raise ConfigError(f"{file}: its folder does not exist.")
    load_tensorflow("acoca train-agent")

    from acoca.agent.acoca_paper.checkpoint import Checkpoint, encode
    from acoca.agent.ddpg_refresh.networks import RefreshNetworks
    from acoca.cli.views.comparison import progress_bar
    from acoca.sim.pretraining.training import pretrain

    networks = RefreshNetworks()
    with progress_bar("Training", rounds) as advance:
        pretrain(networks, rounds, seed, advance)
    file.write_bytes(encode(Checkpoint(networks.export(), 0.0, 0.0)))
    click.echo(f"Wrote {click.format_filename(file)}.", err=True)
