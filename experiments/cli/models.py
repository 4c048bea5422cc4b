"""`scenarios`, `solve`, `simulate`, `verify` and `report`."""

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
    parse_counts,
)
from experiments.cli.messages import printable

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def read_scenario(scenario: str, overrides: list[str] | None) -> Any:
    """The scenario that a command's argument and its --set flags describe."""
    from experiments.scenario_files.loading import parse_overrides

    return experiments.load_scenario(scenario, parse_overrides(overrides or []))


@app.command("scenarios")
def scenarios(
    name: Annotated[str | None, typer.Argument(help="The scenario to print.")] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in scenarios, or print one as TOML to edit."""
    import json

    chosen = read_scenario(name, overrides) if name and (overrides or as_json) else name
    if as_json:
        found = {"scenario": cast(Any, chosen).model_dump()} if name else {}
        results = found or {"scenarios": experiments.scenarios()}
        print(json.dumps({"format": 1, "results": results, "timing": {}}, indent=1))
    elif chosen:
        # TOML is UTF-8, whatever the terminal's code page.
        typer.echo(experiments.scenario_text(chosen).encode(errors="replace"), nl=False)
    else:
        titles = experiments.scenarios()
        for key, title in titles.items():
            print(f"{key:<{max(map(len, titles))}}  {title}")


@command(app, "solve", parallel=True)
def solve(scenario: Scenario, overrides: Overrides = None, seed: Seed = 0, **options: Any) -> Any:
    """Solve the mean-field equilibrium.

    A solve runs in one process and does not depend on --seed; it takes those flags so that one
    set serves every command.
    """
    return experiments.solve(read_scenario(scenario, overrides), **options)


@command(app, "simulate", parallel=True)
def simulate(
    scenario: Scenario,
    agents: Annotated[
        str | None,
        typer.Option(metavar="N", help="The population: 10,000 by default, 20,000 in the town."),
    ] = None,
    replications: Annotated[str, typer.Option(metavar="R", help="Independent populations.")] = "1",
    engine: EngineName = None,
    rules: RulesFile = None,
    panel: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write micro data (.parquet or .csv).")
    ] = None,
    overrides: Overrides = None,
    seed: Seed = 0,
    **options: Any,
) -> Any:
    """Run finite populations beside the limit."""
    return experiments.simulate(
        read_scenario(scenario, overrides),
        None if agents is None else parse_count(agents, "--agents"),
        replications=parse_count(replications, "--replications"),
        seed=seed,
        engine=cast(Any, engine),
        rules=rules,
        panel=panel,
        **options,
    )


@command(app, "verify", parallel=True)
def verify(
    scenario: Scenario,
    agents: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="Populations over two decades or more.")
    ] = None,
    replications: Annotated[str | None, typer.Option(metavar="R", help="Runs of each.")] = None,
    engine: EngineName = None,
    rules: RulesFile = None,
    overrides: Overrides = None,
    seed: Seed = 0,
    **options: Any,
) -> Any:
    """Test that populations converge to the limit; exit 1 if not."""
    return experiments.verify(
        read_scenario(scenario, overrides),
        None if agents is None else parse_counts(agents, "--agents"),
        replications=None if replications is None else parse_count(replications, "--replications"),
        seed=seed,
        engine=cast(Any, engine),
        rules=rules,
        **options,
    )


@app.command("report")
def report(
    folder: Annotated[Path, typer.Argument(metavar="RUN_FOLDER", help="A stored run.")],
    as_json: AsJson = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only errors.")] = False,
) -> None:
    """Redraw a run's report from its stored results."""
    from experiments.cli.printing import show

    outcome = experiments.report(folder)
    if as_json:
        show(outcome, as_json=True, quiet=quiet)
    elif not quiet:
        print(printable(f"Report: {cast(Path, outcome.folder) / 'report.html'}"))
