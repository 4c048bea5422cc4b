"""`estimate scanner`, `estimate time-use` and `estimate pass-through`."""

import re
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import experiments
from experiments.cli.app import Overrides, command, estimate
from experiments.cli.models import read_scenario
from experiments.cli.reading import reads_tables
from stockout import InputError

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Data files, in any order.")]
Text = str | None


def _column(meaning: str, usual: str = "") -> Any:
    default = f" [default: {usual}]" if usual else ""
    return typer.Option(metavar="COLUMN", help=f"{meaning}.{default}")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def _span(text: Text, flag: str) -> Any:
    """A range typed as 2003-2015, one number, or 'all'."""
    if text is None or text == "all":
        return text
    if found := re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:[-:\u2013]|\.\.)\s*(\d{1,9})\s*)?", text):
        return int(found[1]), int(found[2] or found[1])
    raise InputError(f"{flag}: '{text}' is not a range; write it as FIRST-LAST, or all")


@command(estimate, "scanner")
@reads_tables
def scanner(
    files: Files,
    products: Annotated[
        list[Path] | None, _option("UPC_FILE...", "Files of products' categories and item codes.")
    ] = None,
    match_items: Annotated[
        bool, typer.Option("--match-items", help="Join the products that share an item code.")
    ] = False,
    spell: Annotated[str, _option("level|run", "With run, a sale restarts the age.")] = "level",
    growth: Annotated[
        str, _option("mean|log", "Over the spell's mean sales, or in logs.")
    ] = "mean",
    max_age: Annotated[int, _option("WEEKS", "Drop older prices.")] = 208,
    method: Annotated[str, _option("ols|fgls", "Ordinary or feasible least squares.")] = "ols",
    shrinkage: Annotated[float, _option("ROWS", "Pull FGLS's variance factors to 1.")] = 20.0,
    cluster: Annotated[
        str,
        _option("NAME,...", "block, three-way, age, week, spell or age+week. The first is drawn."),
    ] = "block,three-way",
    repair: Annotated[bool, typer.Option(help="Make covariances positive semi-definite.")] = True,
    anchor: Annotated[int | None, _option("AGE", "Where the curve is zero. [default: 100]")] = None,
    model: Annotated[Text, _option("SCENARIO", "Draw this rationing scenario's curve.")] = None,
    overrides: Overrides = None,
    store: Annotated[Text, _column("The store", "store")] = None,
    product: Annotated[Text, _column("The product", "product or UPC")] = None,
    week: Annotated[Text, _column("The week's number or date", "week")] = None,
    price: Annotated[Text, _column("The price", "price")] = None,
    units: Annotated[Text, _column("The units sold", "units or MOVE")] = None,
    category: Annotated[Text, _column("The category", "category or COM_CODE")] = None,
    item: Annotated[Text, _column("The item code", "item or NITEM")] = None,
    bundle: Annotated[Text, _column("The units that the price buys", "QTY beside MOVE")] = None,
    ok: Annotated[Text, _column("1 for a usable row", "OK")] = None,
    **options: Any,
) -> Any:
    """Sales over the life of a price, from weekly scanner data."""
    from empirics.scanner.columns import ScannerColumns, is_product_file

    if overrides and model is None:
        raise InputError("--set changes the scenario of --model; give that too")
    names = {"store": store, "product": product, "week": week, "price": price, "units": units}
    columns = ScannerColumns(**names, category=category, item=item, bundle=bundle, ok=ok)
    # An option takes one value, so the rest of `--products upc*.csv` arrives among the files.
    more = [f for f in files if products and is_product_file(f, columns, options["reading"])]
    return experiments.estimate_scanner(
        [file for file in files if file not in more],
        products=[*(products or []), *more],
        match_items=match_items,
        spell=cast(Any, spell),
        growth=cast(Any, growth),
        max_age=max_age,
        method=cast(Any, method),
        shrinkage=shrinkage,
        cluster=[name.strip() for name in cluster.split(",")],
        repair=repair,
        anchor=anchor,
        model=None if model is None else read_scenario(model, overrides),
        columns=columns,
        **options,
    )


@command(estimate, "time-use")
@reads_tables
def time_use(
    files: Files,
    years: Annotated[
        Text, _option("FIRST-LAST|all", "[default: 2003-2015 if the survey has them all]")
    ] = None,
    ages: Annotated[Text, _option("FIRST-LAST|all", "[default: 22-74 for the survey]")] = None,
    trim: Annotated[
        bool | None,
        typer.Option(help="Drop the top 1% of minutes and earnings. [default: for the survey]"),
    ] = None,
    transform: Annotated[str, _option("arsinh|log", "Applied to minutes.")] = "arsinh",
    retirement_age: Annotated[int, _option("AGE", "Where the proxy for retirement starts.")] = 62,
    minutes: Annotated[Text, _column("A plain table's shopping time", "minutes")] = None,
    weight: Annotated[Text, _column("Its weights", "weight")] = None,
    earnings: Annotated[Text, _column("Its earnings", "earnings or income")] = None,
    household: Annotated[Text, _column("Its clusters", "household or id")] = None,
    control: Annotated[list[str] | None, _column("One more regressor; may be repeated")] = None,
    **options: Any,
) -> Any:
    """Shopping time by earnings and labour status, from diaries."""
    from empirics.time_use import DiaryColumns

    names = {"minutes": minutes, "weight": weight, "earnings": earnings, "household": household}
    return experiments.estimate_time_use(
        files,
        years=_span(years, "--years"),
        ages=_span(ages, "--ages"),
        trim=trim,
        transform=cast(Any, transform),
        retirement_age=retirement_age,
        columns=DiaryColumns(**names, controls=control or ()),
        **options,
    )


@command(estimate, "pass-through")
@reads_tables
def pass_through(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A row a household and year.")],
    by: Annotated[Text, _column("Also estimate for each of its values")] = None,
    form: Annotated[
        Text, _option("levels|logs|changes", "Of income and spending. [default: by their names]")
    ] = None,
    net_of: Annotated[Text, _column("Take out mean changes by this, or none", "age")] = None,
    ages: Annotated[Text, _option("FIRST-LAST", "Keep these ages.")] = None,
    household: Annotated[Text, _column("The household", "household or id")] = None,
    year: Annotated[Text, _column("The year", "year")] = None,
    income: Annotated[Text, _column("Income", "duy, uy, log_income or income")] = None,
    spending: Annotated[Text, _column("Spending", "duc, uc, log_spending or spending")] = None,
    weight: Annotated[Text, _column("Sampling weights", "none")] = None,
    **options: Any,
) -> Any:
    """How much of an income shock reaches spending, and inequality."""
    from empirics.pass_through import PanelColumns

    names = {"household": household, "year": year, "income": income, "spending": spending}
    return experiments.estimate_pass_through(
        file,
        by=by,
        form=cast(Any, form),
        net_of=net_of,
        ages=(0, 10**9) if ages == "all" else _span(ages, "--ages"),
        columns=PanelColumns(**names, weight=weight),
        **options,
    )
