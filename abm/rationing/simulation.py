"""Run a finite population of firms, and clear its markets at each observation date."""

import math
import warnings

import numpy as np
import pandas as pd

from abm.population import Engine, check_run, choose_engine
from abm.rationing.agents import Firm, SimpyFirms
from abm.rationing.clearing import clear_with_rationing, clear_without_rationing
from abm.rationing.constants import make_constants, observation_dates
from abm.rationing.fast_engine import FastFirms
from abm.rationing.run import Run
from equilibrium.rationing import Solution
from equilibrium.rationing.economy import Economy
from equilibrium.rationing.scenario import Parameters
from stockout import StockoutWarning
from stockout.arguments import check_first_argument
from stockout.arrays import Floats

BYTES_PER_FIRM = {"fast": 80, "simpy": 1500}
_BYTES_PER_EVENT = 150
_CLEARED = ("log_cost", "labor_share", "excess_demand_share", "rationing_probability")


def simulate(
    solution: Solution,
    agents: float,
    seed: int = 0,
    *,
    replication: int = 0,
    engine: Engine | None = None,
    events: bool = False,
    firm: type[Firm] = Firm,
) -> Run:
    """Run firms that post the limit's reset price at their own random dates.

    Parameters
    ----------
    solution : equilibrium.rationing.Solution
        The limit, from `solve`.
    agents : int
        The number of firms; 1e6 is fine.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.
    engine : {None, "fast", "simpy"}, default None
        None takes "fast", or "simpy" for a subclass. Both give the same events.
    events : bool, default False
        Keep a log of every reset.
    firm : type, default Firm
        A subclass of `Firm`, to change what firms do.

    Returns
    -------
    Run
        The market at each observation date.

    Examples
    --------
    >>> from abm.rationing import simulate
    >>> from equilibrium.rationing import Scenario, solve
    >>> run = simulate(solve(Scenario()), 10_000, seed=1)
    >>> round(run.results()["excess_demand_share"], 2)
    0.11
    """
    check_first_argument(solution, Solution, "simulate")
    engine = choose_engine(engine, firm=(firm, Firm))
    given, dates = solution.scenario.parameters, observation_dates(solution.scenario)
    limit = solution.at(dates)
    logged = _BYTES_PER_EVENT * limit["reset_clock"].iloc[-1] if events else 0
    size = BYTES_PER_FIRM.get(engine, 0) + logged
    count = check_run(agents, seed, replication, engine, bytes_per_agent=size)
    constants = make_constants(solution, seed, replication)
    firms = (
        SimpyFirms(constants, count, events, firm)
        if engine == "simpy"
        else FastFirms(constants, count, events)
    )
    clear = clear_with_rationing if given.rationing else clear_without_rationing
    resets, markets = [], []
    with np.errstate(all="ignore"):  # what overflows is caught below, as a failure to clear
        for number, level in enumerate(limit["log_price_level"]):
            resets.append(firms.advance(float(dates[number])))
            markets.append(clear(firms.offers(number, level), given) or {})
        columns = _columns(markets, given, limit["reset_rate"].to_numpy())
    cleared = np.isfinite(list(columns.values())).all(axis=0)
    if not cleared.all():
        warnings.warn(_failure(count, given), StockoutWarning, stacklevel=2)
    series = pd.DataFrame(
        {"time": dates}
        | {name: np.where(cleared, column, math.nan) for name, column in columns.items()}
        | {"resets_per_firm": np.cumsum(resets) / count, "cleared": cleared}
    )
    log = _reset_table(firms.events) if events else None
    return Run(series, log, solution=solution, agents=count, seed=seed, replication=replication)


def _columns(
    markets: list[dict[str, float]], given: Parameters, reset_rates: Floats
) -> dict[str, Floats]:
    """The goods market's outcomes by date and, with rationing, the labour market's."""
    names = _CLEARED if given.rationing else markets[0]
    found = {name: np.array([one.get(name, math.nan) for one in markets]) for name in names}
    if not given.rationing:
        return found
    share, log_cost = found.pop("labor_share"), found.pop("log_cost")
    return Economy(given).aggregates(share, log_cost, reset_rates) | found


def _failure(firms: int, given: Parameters) -> str:
    cause = (
        "even if every firm met its demand, the goods would fall short of aggregate output"
        if given.rationing
        else "its demand is beyond the range of floating point"
    )
    return (
        f"a sample of {firms:,} {'firm' if firms == 1 else 'firms'} was too small to clear the "
        f"market at some dates: {cause}. Those dates are marked and left out of every mean; use "
        "more firms, or a subclass whose prices stay nearer the limit's"
    )


def _reset_table(events: list[Floats]) -> pd.DataFrame:
    time, firm, log_price = np.concatenate(events).T
    table = pd.DataFrame({"time": time, "firm": firm.astype(np.int64), "price": np.exp(log_price)})
    return table.sort_values(["time", "firm"], ignore_index=True)
