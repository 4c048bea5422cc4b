"""The command groups, and the flags that commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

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
EngineName = Annotated[
    str | None,
    typer.Option(metavar="fast|simpy", help="The engine. [default: fast; simpy for subclasses]"),
]
RulesFile = Annotated[
    Path | None, typer.Option(metavar="FILE.py", help="Run your own agents' rules from this file.")
]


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


def with_flags(
    options: Any, *, into: str | None = None
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Below `@command`: a flag for each field of a class of options (see `stockout.options`).

    Those that were typed reach `**options` by name, or with `into` as one instance of the class.
    """
    fields = [field for field in dataclasses.fields(options) if field.metadata["flag"]]

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def run(**given: Any) -> Any:
            typed = {}
            for field in fields:
                parse = field.metadata["flag"].parse
                if (value := given.pop(field.name)) not in (None, [], ()):
                    typed[field.name] = parse(value) if parse else value
            return function(**given, **({into: options(**typed)} if into else typed))

        *own, rest = inspect.signature(function).parameters.values()
        flags = map(_flag_of, fields)
        run.__signature__ = inspect.Signature([*own, *flags, rest])  # type: ignore[attr-defined]
        return run

    return decorate


def _flag_of(field: dataclasses.Field[Any]) -> inspect.Parameter:
    flag, default, text = field.metadata["flag"], field.default, field.metadata["meaning"]
    kind: Any = flag.kind or field.type
    metavar = flag.metavar
    for part in (kind, *get_args(kind)):
        if get_origin(part) is Literal:  # the estimator checks the word, and suggests the nearest
            kind, metavar = str, metavar or "|".join(get_args(part))
    spelling = flag.spelling or (f"--{field.name.replace('_', '-')}" if default is False else None)
    names = [spelling] if spelling else []
    if default is dataclasses.MISSING:
        return _flag(field.name, kind, inspect.Parameter.empty, *names, metavar=metavar, help=text)
    if default is not None and default is not False and default != ():
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        text += f" [default: {'yes' if shown is True else shown}]"
    return _flag(field.name, kind | None, None, *names, metavar=metavar, help=text)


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
