"""`estimate scanner`, `estimate time-use` and `estimate pass-through`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
from empirics.pass_through.options import PanelColumns, PassThroughOptions
from empirics.scanner.options import ScannerColumns, ScannerOptions
from empirics.time_use.options import DiaryColumns, TimeUseOptions
from experiments.cli.app import Overrides, command, estimate, with_flags
from experiments.cli.models import read_scenario
from experiments.cli.reading import reads_tables
from stockout import InputError

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Data files, in any order.")]


@command(estimate, "scanner")
@reads_tables
@with_flags(ScannerColumns, into="columns")
@with_flags(ScannerOptions)
def scanner(
    files: Files,
    products: Annotated[
        list[Path] | None,
        typer.Option(metavar="UPC_FILE...", help="Files of products' categories and item codes."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="Draw this rationing scenario's curve.")
    ] = None,
    overrides: Overrides = None,
    **options: Any,
) -> Any:
    """Sales over the life of a price, from weekly scanner data."""
    from empirics.scanner.products import is_product_file

    if overrides and model is None:
        raise InputError("--set changes the scenario of --model; give that too")
    # An option takes one value, so the rest of `--products upc*.csv` arrives among the files.
    how = options["columns"], options["reading"]
    more = [file for file in files if products and is_product_file(file, *how)]
    return experiments.estimate_scanner(
        [file for file in files if file not in more],
        products=[*(products or []), *more],
        model=None if model is None else read_scenario(model, overrides),
        **options,
    )


@command(estimate, "time-use")
@reads_tables
@with_flags(DiaryColumns, into="columns")
@with_flags(TimeUseOptions)
def time_use(files: Files, **options: Any) -> Any:
    """Shopping time by earnings and labour status, from diaries."""
    return experiments.estimate_time_use(files, **options)


@command(estimate, "pass-through")
@reads_tables
@with_flags(PanelColumns, into="columns")
@with_flags(PassThroughOptions)
def pass_through(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A row a household and year.")],
    **options: Any,
) -> Any:
    """How much of an income shock reaches spending, and inequality."""
    return experiments.estimate_pass_through(file, **options)
