"""`recover`."""

from typing import Annotated, Any

import typer

import experiments
from experiments.cli.app import Seed, app, command, parse_count, parse_counts


@command(app, "recover", parallel=True)
def recover(
    estimator: Annotated[
        str,
        typer.Argument(
            metavar="ESTIMATOR", help="msvar, cycles, scanner, time-use, pass-through or calibrate."
        ),
    ],
    sizes: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...",
            help="Sample sizes: quarters (msvar, cycles), goods (scanner) or households.",
        ),
    ] = None,
    replications: Annotated[
        str | None, typer.Option(metavar="R", help="Samples of each size.")
    ] = None,
    seed: Seed = 0,
    **options: Any,
) -> Any:
    """Test an estimator on simulated data whose truth is known.

    Reports bias, RMSE and the coverage of 95% intervals against sample size, with Monte Carlo
    errors. Each estimator has its own default sizes and replications.
    """
    return experiments.recover(
        estimator,
        None if sizes is None else parse_counts(sizes, "--sizes"),
        replications=None if replications is None else parse_count(replications, "--replications"),
        seed=seed,
        **options,
    )
