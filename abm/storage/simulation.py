"""One market of N traders and N storers beside the continuum, on one path of regimes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.population import Engine, check_run, choose_engine
from abm.storage.agents import Market, Storer, Trader
from abm.storage.regimes import History, continuum_stock, draw_history, series_table
from abm.storage.rules import Books, Rules, rules_of, run_market
from equilibrium.storage import Solution
from equilibrium.storage.motion import INFLOW, OUTFLOW
from stockout import InputError
from stockout.arrays import Floats
from stockout.memory import require_memory

REPORTS = 401
MAX_TRADES = {"fast": 1e11, "simpy": 1e8}
_BYTES_PER_TRADE = 120  # the log and its table


@dataclass(frozen=True)
class Run:
    """The market (`series`) and the continuum (`limit`) by time, and the agents' final accounts.

    In the accounts `lots` are net purchases, with a storer's opening lots, and `cash` is net
    receipts, before interest and storage costs. `events` is empty unless it was asked for.
    """

    series: pd.DataFrame
    limit: pd.DataFrame
    spells: pd.DataFrame
    traders: pd.DataFrame
    storers: pd.DataFrame
    trades: int
    events: pd.DataFrame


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
    """Run `agents` traders and as many storers. With `events` the run keeps every trade.

    The default engine is "fast", or "simpy" for a subclass of `Trader` or `Storer`.
    """
    engine = choose_engine(engine, trader=(trader, Trader), storer=(storer, Storer))
    count = check_run(agents, seed, replication, engine, bytes_per_agent=0)
    require_memory(memory_needed(solution, count, engine), f"{count:,} traders", "use fewer agents")
    history = draw_history(solution.scenario, seed, replication)
    rules, times = rules_of(solution, count, seed, replication), _report_times(history)
    lots = min(round(solution.start()[1] * count), rules.most_lots)
    if engine == "fast":
        books, trades = _run_compiled(rules, history, lots, events)
        rows = books.log
    else:
        books = _open_books(count, lots, 0)
        rows = Market(rules, books, history.crisis, lots, trader, storer).run(history.ends, times)
        trades, rows = len(rows), rows if events else rows[:0]
    stock = np.minimum(books.lots / count, solution.max_stock)
    limit = continuum_stock(solution, history, times)
    return Run(
        series_table(
            solution, history, times, stock, min(rules.most_lots / count, solution.max_stock)
        ),
        series_table(solution, history, times, limit, solution.max_stock),
        history.table(),
        _accounts(books.traders),
        _accounts(books.storers),
        trades,
        _log_table(rows, history, count),
    )


def _report_times(history: History) -> Floats:
    return np.linspace(0, history.ends[-1], REPORTS)


def _open_books(agents: int, lots: int, room: int) -> Books:
    traders, storers = np.zeros((agents, 2)), np.zeros((agents, 2))
    storers[:, 0] = lots // agents
    storers[: lots % agents, 0] += 1
    return Books(traders, storers, np.zeros(REPORTS, np.int64), np.empty((room, 5)))


def _run_compiled(rules: Rules, history: History, lots: int, log: bool) -> tuple[Books, int]:
    def run(room: int) -> tuple[Books, int]:
        books, times = _open_books(rules.agents, lots, room), _report_times(history)
        return books, run_market(rules, books, int(history.crisis), lots, history.ends, times)

    books, trades = run(0)
    if not log:
        return books, trades
    # The same draws give the same trades, so the first pass has sized the log exactly.
    fix = "use fewer agents or a shorter path.horizon"
    require_memory(trades * _BYTES_PER_TRADE, f"a log of {trades:,} trades", fix)
    return run(trades)


def _accounts(rows: Floats) -> pd.DataFrame:
    return pd.DataFrame({"lots": rows[:, 0].astype(np.int64), "cash": rows[:, 1]}, copy=False)


def _log_table(rows: Floats, history: History, agents: int) -> pd.DataFrame:
    time, trader, storer, price, lots = rows.T
    columns = {
        "time": time,
        "crisis": history.crises[history.spell_at(time)],
        "trader": trader.astype(np.int64),
        "storer": storer.astype(np.int64),
        "price": price,
        "stock": lots / agents,
    }
    return pd.DataFrame(columns, copy=False)
