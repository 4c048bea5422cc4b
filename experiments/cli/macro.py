"""`estimate msvar` and `estimate cycles`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
from experiments.cli.app import Seed, command, estimate, parse_count, with_flags
from experiments.cli.reading import reads_tables
from experiments.estimates.macro_options import CyclesOptions, MsvarOptions

_FILES = typer.Argument(metavar="FILE", help="Time series, joined on their dates.")
_SERIES = "NAME, growth:NAME, diff:NAME, log:NAME or ratio:NAME/OTHER; once for each series."


@command(estimate, "msvar")
@reads_tables
@with_flags(MsvarOptions)
def msvar(
    files: Annotated[list[Path] | None, _FILES] = None,
    series: Annotated[
        list[str] | None, typer.Option("--series", metavar="SERIES", help=_SERIES)
    ] = None,
    seed: Seed = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Chains to run at once. [default: the cores]")
    ] = None,
    **options: Any,
) -> Any:
    """Fit a Bayesian Markov-switching VAR."""
    for key in options.keys() & {"draws", "burn"}:
        options[key] = parse_count(options[key], f"--{key}")
    return experiments.estimate_msvar(
        files or [], series or [], seed=seed, workers=workers, **options
    )


@command(estimate, "cycles")
@reads_tables
@with_flags(CyclesOptions)
def cycles(files: Annotated[list[Path], _FILES], **options: Any) -> Any:
    """Date business cycles, and measure the part of inventories."""
    return experiments.estimate_cycles(files, **options)
