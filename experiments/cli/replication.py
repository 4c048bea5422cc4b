"""`replicate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
from experiments.cli.app import app, command


@command(app, "replicate", parallel=True)
def replicate(
    paper: Annotated[
        str | None,
        typer.Argument(help="panic, rationing, shopping, storage or inventory; default: all."),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Real data, for the empirical claims.")
    ] = None,
    **options: Any,
) -> Any:
    """Recompute the papers' numbers, and score each."""
    return experiments.replicate(paper, data=data, **options)
