"""Run a finite population of shoppers on either engine."""

from abm.panic import ledger as books
from abm.panic.agents import Shopper, Store, run_simpy
from abm.panic.fast_engine import run_fast
from abm.panic.ledger import Ledger
from abm.panic.rules import make_constants, make_policy_table
from abm.panic.run import Run
from abm.population import Engine, check_run, choose_engine
from equilibrium.panic import Solution
from stockout import InputError
from stockout.memory import require_memory

BYTES_PER_SHOPPER = {"fast": 28, "simpy": 1500}
_BYTES_PER_EVENT = 300  # the log, and the tables made from it


def simulate(
    solution: Solution,
    agents: float,
    seed: int = 0,
    *,
    replication: int = 0,
    engine: Engine | None = None,
    events: bool = False,
    shopper: type[Shopper] = Shopper,
    store: type[Store] = Store,
) -> Run:
    """Let `agents` shoppers follow the solution's policy at one store, event by event.

    Both engines give the same events from the same `seed` and `replication`. The default is
    "fast", or "simpy" for a subclass of `Shopper` or `Store`. With `events` the run keeps its
    event log and purchase panel.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"simulate needs the result of solve, not {type(solution).__name__}")
    is_custom = shopper is not Shopper or store is not Store
    engine = choose_engine(engine, shopper=(shopper, Shopper), store=(store, Store))
    size = check_run(
        agents, seed, replication, engine, bytes_per_agent=BYTES_PER_SHOPPER.get(engine, 0)
    )
    setting, habits = (
        make_constants(solution, size, seed, replication),
        make_policy_table(solution.policy),
    )
    most_stock = max(habits.targets.max(), solution.stationary.target + setting.gift)

    def play(room: int) -> Ledger:
        require_memory(room * _BYTES_PER_EVENT, f"a log of {room:,} events", "use fewer agents")
        # A subclass may hoard beyond any target; the books lump together stocks above their top.
        top = most_stock * (8 if is_custom else 1)
        ledger = books.new_ledger(habits.step, len(habits.threshold), top, room)
        if engine == "fast":
            run_fast(setting, habits, ledger, size)
        else:
            run_simpy(setting, habits, ledger, size, shopper, store)
        return ledger

    expected = (
        solution.path["searching"].mean() * setting.horizon / setting.mean_wait if events else 0
    )
    ledger = play(int(1.2 * size * expected) + 100 if events else 0)
    if events and ledger.totals[books.EVENTS] > len(ledger.events):
        ledger = play(int(ledger.totals[books.EVENTS]))
    return Run(solution, size, setting, ledger)
