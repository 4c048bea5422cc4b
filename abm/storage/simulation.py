"""One market of N traders and N storers beside the continuum, on one path of regimes."""

import numpy as np
import pandas as pd

from abm.population import Engine, check_run, choose_engine
from abm.storage.agents import Market, Storer, Trader
from abm.storage.fast_engine import run_market
from abm.storage.regimes import RegimePath, continuum_stock, draw_regimes, series_table
from abm.storage.rules import Accounts, Constants, make_constants
from abm.storage.run import Run
from equilibrium.storage import Solution
from equilibrium.storage.motion import INFLOW, OUTFLOW
from stockout import InputError
from stockout.arguments import check_first_argument
from stockout.arrays import Floats
from stockout.memory import require_memory

REPORTS = 401
MAX_TRADES = {"fast": 1e11, "simpy": 1e8}
_BYTES_PER_TRADE = 120  # the log and its table


def memory_needed(solution: Solution, agents: int, engine: Engine) -> float:
    """Bytes for one run, unless it would make more trades than the engine's limit."""
    given, horizon = solution.scenario.parameters, solution.scenario.path.horizon
    at, share = solution.motion.at, given.abundance_share
    fastest = share * at(INFLOW, 0.0), (1 - share) * at(OUTFLOW, solution.law.stock[-1])
    # No spell moves more than the whole store.
    crossings = 1 + 2 * horizon * share * given.crisis_rate
    trades = agents * min(horizon * float(sum(fastest)), crossings * solution.max_stock)
    if trades > MAX_TRADES[engine] or agents * solution.start()[1] > 2**53:
        raise InputError(
            f"{agents:,} agents could hold or trade more than the {engine} engine's limit of "
            f"{MAX_TRADES[engine]:.0e} lots; use fewer agents or a shorter path.horizon"
        )
    return 48.0 * agents if engine == "fast" else 1500.0 * agents + 300 * trades


def simulate(
    solution: Solution,
    agents: float,
    seed: int = 0,
    *,
    replication: int = 0,
    engine: Engine | None = None,
    events: bool = False,
    trader: type[Trader] = Trader,
    storer: type[Storer] = Storer,
) -> Run:
    """Run one market beside the continuum, on the same path of regimes.

    The other design of `agents.design` is `independent_economies`.

    Parameters
    ----------
    solution : equilibrium.storage.Solution
        The limit, from `solve`.
    agents : int
        The number of traders, and of storers. A lot is 1 / `agents` units.
    seed : int, default 0
        With `replication`, it decides every random draw.
    replication : int, default 0
        Which of a seed's independent runs this is.
    engine : {None, "fast", "simpy"}, default None
        None takes "fast", or "simpy" for a subclass. Both make the same trades.
    events : bool, default False
        Keep a log of every trade.
    trader, storer : type, default Trader and Storer
        Subclasses, to change what agents do.

    Returns
    -------
    Run
        Both paths, and the agents' accounts.

    Examples
    --------
    >>> from abm.storage import simulate
    >>> from equilibrium.storage import Scenario, solve
    >>> simulate(solve(Scenario()), 1000, seed=1).results()["stock_gap"] < 0.1
    True
    """
    check_first_argument(solution, Solution, "simulate")
    engine = choose_engine(engine, trader=(trader, Trader), storer=(storer, Storer))
    count = check_run(agents, seed, replication, engine, bytes_per_agent=0)
    require_memory(memory_needed(solution, count, engine), f"{count:,} traders", "use fewer agents")
    regimes = draw_regimes(solution.scenario, seed, replication)
    constants, times = make_constants(solution, count, seed, replication), _report_times(regimes)
    lots = min(round(solution.start()[1] * count), constants.most_lots)
    if engine == "fast":
        accounts, trades = _run_compiled(constants, regimes, lots, events)
        rows = accounts.log
    else:
        accounts = _open_accounts(count, lots, 0)
        rows = Market(constants, accounts, regimes.crisis, lots, trader, storer).run(
            regimes.ends, times
        )
        trades = len(rows)
    stock = np.minimum(accounts.lots / count, solution.max_stock)
    limit = continuum_stock(solution, regimes, times)
    return Run(
        series_table(
            solution, regimes, times, stock, min(constants.most_lots / count, solution.max_stock)
        ),
        series_table(solution, regimes, times, limit, solution.max_stock),
        regimes.table(),
        _account_table(accounts.traders),
        _account_table(accounts.storers),
        trades,
        _log_table(rows, regimes, count) if events else None,
        solution=solution,
        agents=count,
        seed=seed,
        replication=replication,
    )


def _report_times(regimes: RegimePath) -> Floats:
    return np.linspace(0, regimes.ends[-1], REPORTS)


def _open_accounts(agents: int, lots: int, room: int) -> Accounts:
    traders, storers = np.zeros((agents, 2)), np.zeros((agents, 2))
    storers[:, 0] = lots // agents
    storers[: lots % agents, 0] += 1
    return Accounts(traders, storers, np.zeros(REPORTS, np.int64), np.empty((room, 5)))


def _run_compiled(
    constants: Constants, regimes: RegimePath, lots: int, log: bool
) -> tuple[Accounts, int]:
    def run(room: int) -> tuple[Accounts, int]:
        accounts, times = _open_accounts(constants.agents, lots, room), _report_times(regimes)
        return accounts, run_market(
            constants, accounts, int(regimes.crisis), lots, regimes.ends, times
        )

    accounts, trades = run(0)
    if not log:
        return accounts, trades
    # The same draws give the same trades, so the first pass has sized the log exactly.
    fix = "use fewer agents or a shorter path.horizon"
    require_memory(trades * _BYTES_PER_TRADE, f"a log of {trades:,} trades", fix)
    return run(trades)


def _account_table(rows: Floats) -> pd.DataFrame:
    return pd.DataFrame({"lots": rows[:, 0].astype(np.int64), "cash": rows[:, 1]}, copy=False)


def _log_table(rows: Floats, regimes: RegimePath, agents: int) -> pd.DataFrame:
    time, trader, storer, price, lots = rows.T
    columns = {
        "time": time,
        "crisis": regimes.crises[regimes.spell_at(time)],
        "trader": trader.astype(np.int64),
        "storer": storer.astype(np.int64),
        "price": price,
        "stock": lots / agents,
    }
    return pd.DataFrame(columns, copy=False)
