"""`calibrate` and `optimise`."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from experiments.calibrating.options import DataOptions
from experiments.cli.app import (
    Overrides,
    RulesFile,
    Scenario,
    Seed,
    app,
    command,
    parse_count,
    with_flags,
)
from experiments.cli.models import read_scenario
from experiments.cli.reading import reads_tables

Free = Annotated[
    list[str],
    typer.Option(metavar="TABLE.KEY=LOW..HIGH", help="A key and its bounds; may be repeated."),
]
Starts = Annotated[int, typer.Option(metavar="N", help="Local searches, from different points.")]


@command(app, "calibrate", parallel=True)
@reads_tables
@with_flags(DataOptions)
def calibrate(
    scenario: Scenario,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Dated rows: daily or weekly.")],
    free: Free,
    starts: Starts = 8,
    overrides: Overrides = None,
    seed: Seed = 0,
    **options: Any,
) -> Any:
    """Fit a panic or town scenario to observed sales, shelves, deliveries or availability.

    The run folder holds the fitted scenario.toml, which every other command takes.
    """
    from experiments.calibrating.command import calibrate
    from experiments.searching.free_keys import parse_free

    chosen = read_scenario(scenario, overrides)
    return calibrate(chosen, file, free=parse_free(free), starts=starts, seed=seed, **options)


@command(app, "optimise", parallel=True)
def optimise(
    scenario: Scenario,
    free: Free,
    maximise: Annotated[
        str | None,
        typer.Option(
            "--maximise",
            "--maximize",
            metavar="RESULT",
            help="A result of solve. [default: social_welfare]",
        ),
    ] = None,
    minimise: Annotated[
        str | None,
        typer.Option("--minimise", "--minimize", metavar="RESULT", help="A result of solve."),
    ] = None,
    agents: Annotated[
        str | None,
        typer.Option(metavar="N", help="Confirm the winner in populations of this size."),
    ] = None,
    replications: Annotated[
        str | None, typer.Option(metavar="R", help="Pairs of such populations. [default: 20]")
    ] = None,
    engine: Annotated[
        str | None, typer.Option(metavar="fast|simpy", help="Their simulation engine.")
    ] = None,
    rules: RulesFile = None,
    starts: Starts = 4,
    overrides: Overrides = None,
    seed: Seed = 0,
    **options: Any,
) -> Any:
    """Find the keys, within bounds, that give the best result.

    The search runs on the mean-field limit, which knows no --rules: they act only in the
    populations of --agents.
    """
    from experiments.optimising.command import optimise
    from experiments.searching.free_keys import parse_free

    return optimise(
        read_scenario(scenario, overrides),
        parse_free(free),
        maximise=maximise,
        minimise=minimise,
        agents=None if agents is None else parse_count(agents, "--agents"),
        replications=None if replications is None else parse_count(replications, "--replications"),
        starts=starts,
        seed=seed,
        engine=cast(Any, engine),
        rules=rules,
        **options,
    )


command(app, "optimize", parallel=True)(optimise)
app.registered_commands[-1].help = "The same as optimise."
