"""Independent economies, each a continuum with its own regimes, moved spell by spell."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import exprel

from abm.population import check_run
from abm.storage.regimes import expected_spells
from abm.streams import generator
from equilibrium.storage import Solution
from equilibrium.storage.forward import report_times
from equilibrium.storage.motion import DRAIN, FILL
from equilibrium.storage.scenario import Parameters, Regime
from stockout import InputError
from stockout.arrays import Floats

BLOCK = 50_000  # economies that move together, so that memory does not grow with their number
_MAX_SPELLS = 1e10
_HOLDING_CYCLES = 2.5  # mean cycles of abundance and crisis for which a unit is held at most


def _blocks(
    count: int, seed: int, replication: int, purpose: str
) -> Iterator[tuple[int, np.random.Generator]]:
    for first in range(0, count, BLOCK):
        yield min(BLOCK, count - first), generator(seed, replication, f"{purpose} {first}")


def _spell_lengths(
    given: Parameters, crisis: bool, size: int, random: np.random.Generator
) -> Floats:
    return random.standard_exponential(size) / (
        given.recovery_rate if crisis else given.crisis_rate
    )


def economy_states(
    solution: Solution, economies: float, seed: int, replication: int
) -> Iterator[tuple[np.ndarray, Floats]]:
    """Blocks of (in crisis, stock), by economy and report time."""
    count = check_run(economies, seed, replication, bytes_per_agent=0)
    if count * expected_spells(solution.scenario) > _MAX_SPELLS:
        raise InputError(
            f"{count:,} economies would pass through more than {_MAX_SPELLS:.0e} spells; "
            "use fewer or a shorter path.horizon"
        )
    times, advance = report_times(solution.scenario), solution.motion.advance
    for size, random in _blocks(count, seed, replication, "economies"):
        crisis, level = solution.start()
        crises, stocks = np.empty((size, len(times)), bool), np.empty((size, len(times)))
        # The k-th spell has the same regime everywhere, though not the same dates.
        live, start, stock = np.arange(size), np.zeros(size), np.full(size, level)
        while len(live):
            length = _spell_lengths(solution.scenario.parameters, crisis, size, random)[live]
            end = start + length
            rows, dates = np.nonzero((start[:, None] <= times) & (times < end[:, None]))
            crises[live[rows], dates] = crisis
            stocks[live[rows], dates] = advance(crisis, stock[rows], times[dates] - start[rows])
            going = end <= times[-1]
            live, start = live[going], end[going]
            stock, crisis = advance(crisis, stock[going], length[going]), not crisis
        yield crises, stocks


def independent_economies(
    solution: Solution, economies: float, seed: int = 0, *, replication: int = 0
) -> pd.DataFrame:
    """Average over continuum economies that share a start, each with its own regimes.

    Parameters
    ----------
    solution : equilibrium.storage.Solution
        The limit, from `solve`.
    economies : int
        How many.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.

    Returns
    -------
    DataFrame
        Means at the default times of `forecast`, under its names.
    """
    totals = np.zeros(1)
    for crisis, stock in economy_states(solution, economies, seed, replication):
        full = ~crisis & (stock >= solution.max_stock) & solution.capacity_binds
        values = (stock, solution.price(crisis, stock), crisis, crisis & (stock <= 0), full)
        totals = totals + np.array([value.sum(axis=0) for value in values])
    names = "mean_stock mean_price crisis_probability stockout_probability full_probability"
    means = dict(zip(names.split(), totals / economies, strict=True))
    return pd.DataFrame({"time": report_times(solution.scenario), **means})


def holding_gains(
    solution: Solution,
    storers: float,
    seed: int = 0,
    *,
    regime: Regime = "abundance",
    stock: float | None = None,
) -> pd.Series:
    """Realised gains of storers, each in its own economy; without arbitrage their mean is 0.

    Each buys a unit in store, pays for its storage, and sells at the first stock-out or after 2.5
    mean cycles of regimes.

    Parameters
    ----------
    solution : equilibrium.storage.Solution
        The limit, from `solve`.
    storers : int
        How many.
    seed : int, default 0
        It decides every random draw.
    regime : {"abundance", "crisis"}, default "abundance"
        The regime in which they buy.
    stock : float, optional
        The units then in store; by default a quarter of the maximum.

    Returns
    -------
    Series
        Each storer's discounted gain on its unit.
    """
    count = check_run(storers, seed, 0, bytes_per_agent=16)
    if solution.scenario.parameters.price_peg is not None or solution.max_stock == 0:
        raise InputError("no private storer holds stocks under a peg or where storing does not pay")
    start = solution.start(regime, solution.max_stock / 4 if stock is None else stock)
    gains = [_hold(solution, *start, *block) for block in _blocks(count, seed, 0, "storers")]
    return pd.Series(np.concatenate(gains), name="gain")


def _hold(
    solution: Solution, crisis: bool, level: float, size: int, random: np.random.Generator
) -> Floats:
    given, motion = solution.scenario.parameters, solution.motion
    horizon = _HOLDING_CYCLES * (1 / given.crisis_rate + 1 / given.recovery_rate)
    charge = solution.scenario.agents.storage_charge
    charge = given.storage_cost if charge is None else charge

    def value(time: Floats, stock: Floats) -> Floats:
        wedge = -given.release_cost if crisis else given.injection_cost
        return np.exp(-given.interest_rate * time) * (solution.price(crisis, stock) + wedge)

    def annuity(begin: Floats, length: Floats) -> Floats:
        return np.exp(-given.interest_rate * begin) * length * exprel(-given.interest_rate * length)

    live, start, stock = np.arange(size), np.zeros(size), np.full(size, level)
    gains = -value(start, stock)
    while len(live):
        spell = _spell_lengths(given, crisis, size, random)[live]
        length = np.minimum(spell, horizon - start)
        if crisis:
            length = np.minimum(length, drained := motion.at(DRAIN, stock))
        elif solution.capacity_binds:
            filling = np.minimum(solution.summary["fill_time"] - motion.at(FILL, stock), length)
            rent = annuity(start + filling, length - filling)
            gains[live] -= solution.summary["scarcity_rent"] * rent
        gains[live] -= charge * annuity(start, length)
        start, stock, sold = start + length, motion.advance(crisis, stock, length), length < spell
        if crisis:
            stock[length == drained] = 0
        gains[live[sold]] += value(start[sold], stock[sold])
        live, start, stock, crisis = live[~sold], start[~sold], stock[~sold], not crisis
    return gains
