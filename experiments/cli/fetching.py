"""`fetch`."""

from typing import Annotated, Any

import typer

import experiments
from experiments.cli.app import app, command


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@command(app, "fetch")
def fetch(
    series: Annotated[list[str], typer.Argument(metavar="SERIES", help="FRED ids, like GDPC1.")],
    timeout: Annotated[float, _option("SECONDS", "The time allowed for one try.")] = 30,
    retries: Annotated[int, _option("N", "Further tries after a passing fault.")] = 3,
    base_url: Annotated[
        str | None, _option("URL", "The server. [default: $STOCKOUT_FRED_URL, or else FRED]")
    ] = None,
    **options: Any,
) -> Any:
    """Download FRED series, and keep every version. Set FRED_API_KEY to use the API."""
    return experiments.fetch(series, base_url=base_url, timeout=timeout, retries=retries, **options)
