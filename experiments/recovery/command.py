"""`recover`: run an estimator many times on simulated data whose truth is known."""

import importlib
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np

from abm.population import check_count, check_run
from abm.streams import stream_key
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Batch, Execution, run_batches
from experiments.output.findings import Findings, Outcome
from experiments.recovery.reporting import describe
from experiments.recovery.scoring import score
from experiments.recovery.study import Study
from stockout.errors import InputError, StockoutWarning, suggest
from stockout.memory import require_memory

_STUDIES = {
    "msvar": ("msvar", "RegimeStudy"),
    "cycles": ("cycles", "CycleStudy"),
    "scanner": ("scanner", "ScannerStudy"),
    "time-use": ("households", "TimeUseStudy"),
    "pass-through": ("households", "PassThroughStudy"),
    "calibrate": ("calibration", "CalibrationStudy"),
}
_MAX_REPLICATIONS = 100_000
_MAX_SIZES = 20


def recover(
    estimator: str,
    sizes: Sequence[float] | None = None,
    *,
    replications: int | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Measure an estimator's bias, RMSE and coverage on samples whose truth is known.

    Parameters
    ----------
    estimator : str
        "msvar", "cycles", "scanner", "time-use", "pass-through" or "calibrate".
    sizes : sequence of int, optional
        Sample sizes: quarters for "msvar" and "cycles", goods for "scanner", households for
        "time-use" and "pass-through", and shoppers for "calibrate". Each has its own default.
    replications : int, optional
        Simulated samples of each size. Each estimator has its own default.
    seed : int, default 0
        The seed of every random draw.
    **options
        Where the work runs and is stored; see `RunOptions`.

    Returns
    -------
    Outcome
        `tables["recovery"]` has a row for each case, quantity and size. Each measure's Monte
        Carlo error is in `NAME_se`.

        - `truth`: exact, or simulated from at least 50 times the largest sample; its error then
          enters `bias_se` alone.
        - `count`: the samples that gave an estimate, over which `mean`, `bias` and `rmse` run.
        - `coverage`: the share of intervals that hold the truth; a missing interval does not. Its
          error is Agresti and Coull's.
        - `width_ratio`: the intervals' root-mean-square width, over 3.92 standard deviations of
          the estimates.
        - `verdict`: "no fault found", "too few replications" (under 20), or any of "biased" and
          "too wide" (Student's tests) and "under-covers" (an exact binomial test).
        - `cause`, of under-coverage: "bias" (above half a standard deviation), "narrow intervals"
          (a width ratio below 0.89), both, or else "uneven intervals".

    Examples
    --------
    >>> import stockout
    >>> outcome = stockout.recover("scanner", [80], replications=2, workers=1)
    >>> outcome.results["unit"]
    'goods'
    """
    kind = _study(estimator)
    chosen = _checked_sizes(kind, kind.sizes if sizes is None else sizes)
    asked = kind.replications if replications is None else replications
    count = check_count(asked, "replications", least=2, most=_MAX_REPLICATIONS)
    check_run(1, seed, 0, bytes_per_agent=0)

    def compute(execution: Execution) -> Findings:
        study = kind()
        batches = [_batch(study, "sample", size, count, seed) for size in chosen]
        if population := kind.population(chosen[-1]):
            batches.append(_batch(study, "population", *population, seed))
        with warnings.catch_warnings():
            # The estimators warn about single samples; the study measures what they warn of.
            warnings.simplefilter("ignore", StockoutWarning)
            finished = run_batches(batches, execution)
        samples = dict(zip(chosen, finished.samples, strict=False))
        table = score(samples, study.truths(finished.samples[-1]))
        found = describe(study, table, count) + study.extra_findings(table, samples)
        found.summary += [study.design, "± is one Monte Carlo standard error."]
        head = {"estimator": estimator, "unit": study.unit, "sizes": chosen, "replications": count}
        timing = {"simulate_seconds": finished.seconds, "reused": finished.reused}
        return Findings(results=head, timing=timing) + found

    inputs = {"estimator": estimator, "sizes": chosen, "replications": count}
    return run_command(
        "recover", estimator, inputs, compute, title=kind.title, seed=seed, **options
    )


def _study(estimator: str) -> type[Study]:
    if not isinstance(estimator, str) or estimator not in _STUDIES:
        raise InputError(f"unknown estimator '{estimator}'; {suggest(str(estimator), _STUDIES)}")
    module, name = _STUDIES[estimator]
    kind: type[Study] = getattr(importlib.import_module(f"experiments.recovery.{module}"), name)
    return kind


def _checked_sizes(kind: type[Study], sizes: Sequence[float]) -> list[int]:
    least, most = kind.limits
    listed = np.ravel(np.array(sizes, dtype=object))
    name = f"sizes: the number of {kind.unit}"
    chosen = sorted({check_count(size, name, least=least, most=most) for size in listed})
    if not 1 <= len(chosen) <= _MAX_SIZES:
        example = ",".join(map(str, kind.sizes))
        raise InputError(f"sizes: give 1 to {_MAX_SIZES} numbers of {kind.unit}, as in {example}")
    needed = kind.bytes_per_unit * chosen[-1]
    require_memory(needed, f"a sample of {chosen[-1]:,} {kind.unit}", "use smaller sizes")
    return chosen


def _batch(study: Study, role: str, size: int, count: int, seed: int) -> Batch:
    # Every size has its own draws, so that rows of the table are independent across sizes.
    trial = study.trial if role == "sample" else study.population_sample
    work = partial(trial, size, stream_key(seed, size, role))
    return Batch(f"{role} of {size}", work, count, study.bytes_per_unit * size, cost=size)
