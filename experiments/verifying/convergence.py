"""Judge whether finite populations approach their limit at the theoretical rate."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from experiments.montecarlo import Sample, Samples
from stockout.arrays import Floats
from stockout.errors import InputError, suggest

MIN_REPLICATIONS = 8
_BOOTSTRAP_DRAWS = 400
_STANDARD_ERRORS = 3.5  # several statistics are tested at once, and a right model must pass
_SLOPE_ALLOWANCE = 0.05  # the rate is asymptotic; small populations bend the line a little
_MAX_SLOPE_ERROR = 0.1  # beyond this, -0.5 cannot be told from a much slower rate

Status = Literal["passed", "failed", "inconclusive", "not judged"]


@dataclass(frozen=True)
class Statistic:
    """A scalar or a series that each replication reports under `name`, and its `limit`.

    `grid_error` estimates the solver's own error in the limit. `weights` weigh a series' entries.
    A gap of 1% is 1% of `scale`, by default the limit's root mean square; a statistic that is
    already a gap has a limit of 0 and needs a scale. `rate` is None where theory gives no rate,
    and `note` then says why. NaN in a sample is left out.
    """

    name: str
    limit: ArrayLike
    grid_error: ArrayLike = 0.0
    weights: ArrayLike = 1.0
    scale: float | None = None
    rate: float | None = -0.5
    note: str = ""


@dataclass(frozen=True)
class Check:
    """A further test of a model, with its figures in `detail`."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Plan:
    """A model's convergence test.

    `checks` takes the largest population's size, its samples and the seed. `measure` takes
    (agents, seed, engine, replication) and replaces the adapter's `replicate`; it must be
    picklable and return whatever `summarise` reads too. A `doubt` about the limit itself makes
    the verdict inconclusive.
    """

    statistics: Sequence[Statistic]
    agents: Sequence[int]
    replications: int
    checks: Callable[[int, Samples, int], Sequence[Check]] | None = None
    measure: Callable[[int, int, Any, int], Sample] | None = None
    notes: Sequence[str] = ()
    pictured: int = -1  # the rung that the figures show; a smaller one has visible bands
    doubt: str = ""


def plan_from_limits(limits: Mapping[str, ArrayLike], rates: Mapping[str, float | None]) -> Plan:
    """The default test of the exact limits that a user gives."""
    if not (hasattr(limits, "items") and len(limits)):
        raise InputError(
            "limit must be a dict of names to numbers or series, as in {'mean': 0.5}, and an "
            f"adapter's method limits must return one, but it is {limits!r:.80}"
        )
    if not isinstance(rates, Mapping):
        raise InputError(f"rates must be a dict, as in {{'mean': -1}}, not {rates!r:.80}")
    for name, rate in rates.items():
        if name not in limits:
            raise InputError(f"rates: '{name}' has no limit; {suggest(str(name), limits.keys())}")
        if rate is not None and not (isinstance(rate, Real) and -math.inf < float(rate) < 0):
            raise InputError(
                f"rates: '{name}' must be a negative slope, such as -0.5, or None, but is {rate!r}"
            )
    statistics = []
    for name, limit in limits.items():
        try:
            values = np.asarray(limit, dtype=float)
        except (TypeError, ValueError):
            values = np.array([])
        if not (isinstance(name, str) and values.size and np.isfinite(values).all()):
            raise InputError(
                f"limit: {name!r} must be a name for a finite number or a series of them, "
                f"but holds {limit!r:.80}"
            )
        rate = rates.get(name, -0.5)
        note = "no rate was given" if rate is None else ""
        statistics.append(Statistic(name, values, rate=rate, note=note))
    return Plan(statistics, (100, 1_000, 10_000), replications=32)


@dataclass(frozen=True)
class Judgement:
    """One statistic's verdict, and its gap at each rung of the ladder."""

    statistic: str
    status: Status
    slope: float
    slope_low: float
    slope_high: float
    rate: float | None
    bias: float
    noise: float
    grid_error: float
    agents_for_1_percent: float
    reason: str
    rungs: list[dict[str, float]]


def _split(gaps: Floats, weights: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Squared bias and squared noise, for each row of resampling `counts`.

    Both are unbiased, so that they add up to the mean squared gap; squared bias can be negative.
    """
    seen = np.isfinite(gaps)
    gaps = np.where(seen, gaps, 0.0)
    size = counts @ seen
    with np.errstate(all="ignore"):
        weights = weights * (size > 1)
        weights = weights / weights.sum(axis=1, keepdims=True)
        size = np.maximum(size, 2)
        mean = counts @ gaps / size
        variance = np.maximum(counts @ gaps**2 - size * mean**2, 0) / (size - 1)
        return ((mean**2 - variance / size) * weights).sum(1), (variance * weights).sum(1)


def _slopes(agents: Sequence[int], errors: Floats) -> Floats:
    """Least-squares slopes of log error (one row a rung) on log population."""
    centred = np.log(agents) - np.log(agents).mean()
    with np.errstate(all="ignore"):
        return centred @ np.log(errors) / (centred @ centred)


def _resampling_counts(replications: int, random: np.random.Generator) -> Floats:
    """Row 0 is the sample itself; the others are bootstrap draws."""
    shares = np.full(replications, 1 / replications)
    draws = random.multinomial(replications, shares, _BOOTSTRAP_DRAWS)
    return np.vstack([np.ones(replications), draws])


def judge(
    statistic: Statistic, agents: Sequence[int], samples: Sequence[Samples], seed: int
) -> Judgement:
    """Compare one statistic with its limit along a ladder of populations, smallest first."""
    values = [rung[statistic.name].reshape(len(rung[statistic.name]), -1) for rung in samples]
    width = values[0].shape[1]

    def spread(item: ArrayLike) -> Floats:
        return np.broadcast_to(np.ravel(np.asarray(item, dtype=float)), width)

    weights, limit = spread(statistic.weights), spread(statistic.limit)
    grid = math.sqrt(np.average(spread(statistic.grid_error) ** 2, weights=weights))
    scale = statistic.scale or math.sqrt(np.average(limit**2, weights=weights))
    random, rungs, net = np.random.default_rng(seed), [], []
    for size, rung in zip(agents, values, strict=True):
        bias2, noise2 = _split(rung - limit, weights, _resampling_counts(len(rung), random))
        bias = np.sqrt(np.maximum(bias2, 0))
        # The solver's error does not shrink with N, so the slope is fitted without it.
        net.append(np.sqrt(noise2 + np.minimum(bias2, np.maximum(bias - grid, 0) ** 2)))
        gap = math.sqrt(max(bias2[0] + noise2[0], 0))
        rungs.append({"agents": size, "gap": gap, "bias": bias[0], "noise": math.sqrt(noise2[0])})
    slopes = _slopes(agents, np.array(net))
    slope, draws = slopes[0], slopes[1:][np.isfinite(slopes[1:])]
    low, high = np.quantile(draws, [0.025, 0.975]) if len(draws) else (math.nan, math.nan)
    replications = min(int(np.isfinite(rung).any(axis=1).sum()) for rung in values)
    last = rungs[-1]
    status, reason = _decide(statistic, slope, (high - low) / 3.92, rungs, grid, replications)
    needed = math.nan
    if status == "passed" and statistic.rate and scale > 0 and np.isfinite(slope):
        level = np.mean(
            [math.log(e[0] / n**statistic.rate) for e, n in zip(net, agents, strict=True)]
        )
        needed = float(f"{(0.01 * scale / math.exp(level)) ** (1 / statistic.rate):.2g}")
    return Judgement(
        statistic.name, status, slope, low, high, statistic.rate,
        last["bias"], last["noise"], grid, needed, reason, rungs,
    )  # fmt: skip


def _decide(
    statistic: Statistic,
    slope: float,
    slope_error: float,
    rungs: list[dict[str, float]],
    grid: float,
    replications: int,
) -> tuple[Status, str]:
    if statistic.rate is None:
        return "not judged", statistic.note
    if replications < MIN_REPLICATIONS:
        return "inconclusive", f"{replications} usable replications, of {MIN_REPLICATIONS} needed"
    # A bias may vanish as fast as the noise does: admit half a run's noise or, where the gap is
    # one-sided, what the theoretical rate leaves of the bias at every smaller population.
    *smaller, last = rungs
    rate = statistic.rate + _SLOPE_ALLOWANCE
    left = [(rung["bias"] - grid) * (last["agents"] / rung["agents"]) ** rate for rung in smaller]
    vanishing = max(last["noise"] / 2, min(left))
    allowed = grid + vanishing + last["noise"] * _STANDARD_ERRORS / math.sqrt(replications)
    if last["bias"] > allowed + 1e-12:
        return "failed", (
            f"a bias of {last['bias']:,.4g} remains, where noise and grid error "
            f"explain at most {allowed:,.3g}"
        )
    if last["noise"] < 1e-12 and last["bias"] <= grid + 1e-12:
        return "not judged", "it equals its limit in every replication of the largest population"
    if not (math.isfinite(slope) and math.isfinite(slope_error)):
        return "inconclusive", "it never varies in a smaller population, so it has no slope"
    if abs(slope - statistic.rate) > _SLOPE_ALLOWANCE + _STANDARD_ERRORS * slope_error:
        return "failed", f"the gap has slope {slope:.2f}, where theory says {statistic.rate:g}"
    if slope_error > _MAX_SLOPE_ERROR:
        return "inconclusive", f"the slope's standard error is {slope_error:.2f}"
    return "passed", statistic.note
