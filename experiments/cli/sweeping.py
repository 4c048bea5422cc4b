"""`sweep`."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

import experiments
from experiments.cli.app import (
    EngineName,
    Overrides,
    RulesFile,
    Scenario,
    Seed,
    app,
    command,
    parse_count,
)
from experiments.cli.models import read_scenario
from stockout import InputError


@command(app, "sweep", parallel=True)
def sweep(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE.KEY=A,B,...", help="One key's values; may be repeated."),
    ] = None,
    points: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table with a row for each point, a column a key."),
    ] = None,
    agents: Annotated[
        str | None, typer.Option(metavar="N", help="Also simulate a population of this size.")
    ] = None,
    replications: Annotated[
        str | None, typer.Option(metavar="R", help="Populations at each point. [default: 1]")
    ] = None,
    engine: EngineName = None,
    rules: RulesFile = None,
    overrides: Overrides = None,
    seed: Seed = 0,
    **options: Any,
) -> Any:
    """Solve, and simulate, every combination of some keys' values, or a table of points.

    Points share their random draws, and each is compared with the first.
    """
    from experiments.sweeping.grid import parse_vary

    if not (vary or points):
        raise InputError("give --vary TABLE.KEY=A,B,... or --points FILE")
    return experiments.sweep(
        read_scenario(scenario, overrides),
        parse_vary(vary) if vary else None,
        points=points,
        agents=None if agents is None else parse_count(agents, "--agents"),
        replications=None if replications is None else parse_count(replications, "--replications"),
        seed=seed,
        engine=cast(Any, engine),
        rules=rules,
        **options,
    )
