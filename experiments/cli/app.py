"""The command groups, and the flags that commands share."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from stockout import InputError, __version__

# Plain help: rich's takes longer to import than all the rest of start-up.
_LOOK: dict[str, Any] = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 100},
}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, **_LOOK)
estimate = typer.Typer(help="Run an estimator on data files.", **_LOOK)
app.add_typer(estimate, name="estimate")

Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in scenario's name, or a TOML file.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override one key; may be repeated."),
]
Seed = Annotated[int, typer.Option(min=0, help="The seed of every random draw.")]
EngineName = Annotated[str, typer.Option(metavar="fast|simpy", help="The simulation engine.")]


def _flag(name: str, kind: Any, default: Any, *spelling: str, **extra: Any) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*spelling, **extra)]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=default, annotation=annotation)


_PARALLEL = [
    _flag("workers", int | None, None, min=1, help="Local processes. [default: the cores]"),
    _flag("scheduler", str | None, None, metavar="ADDRESS", help="Run on this Dask scheduler."),
]
_OUTPUT = [
    _flag("out", Path | None, None, metavar="DIR", help="The run folder. [default: under runs/]"),
    _flag("force", bool, False, "--force", help="Replace a different run in that folder."),
    _flag("as_json", bool, False, "--json", help="Print one JSON object and nothing else."),
    _flag("no_report", bool, False, "--no-report", help="Skip the figures and report.html."),
    _flag("quiet", bool, False, "--quiet", help="Print only warnings and errors."),
]


def command(
    group: typer.Typer, name: str, *, parallel: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function that takes `**options` (the `RunOptions`) and returns an `Outcome`.

    It gains the output flags, and with `parallel` also --workers and --scheduler.
    """

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def run(
            *, out: Path | None, as_json: bool, no_report: bool, quiet: bool, **rest: Any
        ) -> None:
            from experiments.cli.printing import announcing_compilation, show

            with announcing_compilation(not quiet):
                outcome = function(
                    out=out or True, report=not no_report, progress=not quiet, **rest
                )
            show(outcome, as_json=as_json, quiet=quiet)
            if outcome.results.get("passed") is False:
                raise typer.Exit(1)

        own = list(inspect.signature(function).parameters.values())[:-1]
        parameters = [*own, *(_PARALLEL if parallel else []), *_OUTPUT]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {item.name: item.annotation for item in parameters}
        group.command(name)(run)
        return function

    return register


def parse_count(text: str, flag: str) -> int:
    """A whole number typed as 1000000, 1_000_000 or 1e6."""
    try:
        number = Decimal(text)
        if number.adjusted() < 100 and number == int(number):
            return int(number)
    except (ArithmeticError, ValueError):
        pass
    raise InputError(f"{flag}: '{text}' is not a whole number; write it as 1000, 1_000 or 1e3")


def parse_counts(text: str, flag: str) -> list[int]:
    """Whole numbers with commas between them."""
    return [parse_count(item, flag) for item in text.split(",")]


def printable(text: str) -> str:
    """Keep users' text from sending control sequences to a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def tell(message: str) -> None:
    """Print to standard error."""
    print(printable(message), file=sys.stderr)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"stockout {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Markets where goods run out: solve the limit, simulate the agents, estimate from data."""
