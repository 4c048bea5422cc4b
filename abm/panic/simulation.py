"""Run a finite population of shoppers on either engine."""

from abm.panic.agents import Shopper, Store, run_simpy
from abm.panic.fast_engine import run_fast
from abm.panic.ledger import EVENTS, Ledger, empty_ledger
from abm.panic.rules import make_constants, make_policy_table
from abm.panic.run import Run
from abm.population import Engine, check_run, choose_engine
from equilibrium.panic import Solution
from stockout.arguments import check_first_argument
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
    """Let shoppers follow the solution's policy at one store, event by event.

    Parameters
    ----------
    solution : Solution
        From `equilibrium.panic.solve`.
    agents : int
        The number of shoppers; 1e6 is fine.
    seed, replication : int, default 0
        Together they decide every random draw.
    engine : {"fast", "simpy"}, optional
        Both give the same events. By default "fast", or "simpy" for a subclass.
    events : bool, default False
        Whether the run keeps its event log and purchase panel.
    shopper, store : type, optional
        Subclasses of the agents of those names.

    Returns
    -------
    Run
        Its results and tables.

    Examples
    --------
    >>> import abm.panic, equilibrium.panic
    >>> solution = equilibrium.panic.solve(equilibrium.panic.Scenario(shock={}))
    >>> run = abm.panic.simulate(solution, 2_000, seed=1)
    >>> run.results()["fill_rate"] < 1
    True
    """
    check_first_argument(solution, Solution, "simulate")
    is_custom = shopper is not Shopper or store is not Store
    engine = choose_engine(engine, shopper=(shopper, Shopper), store=(store, Store))
    size = check_run(
        agents, seed, replication, engine, bytes_per_agent=BYTES_PER_SHOPPER.get(engine, 0)
    )
    constants, policy = (
        make_constants(solution, size, seed, replication),
        make_policy_table(solution.policy),
    )
    most_stock = max(policy.targets.max(), solution.stationary.target + constants.gift)

    def run_once(room: int) -> Ledger:
        require_memory(room * _BYTES_PER_EVENT, f"a log of {room:,} events", "use fewer agents")
        # A subclass may hoard beyond any target; the ledger lumps together stocks above their top.
        top = most_stock * (8 if is_custom else 1)
        ledger = empty_ledger(policy.step, len(policy.threshold), top, room)
        if engine == "fast":
            run_fast(constants, policy, ledger, size)
        else:
            run_simpy(constants, policy, ledger, size, shopper, store)
        return ledger

    expected = (
        solution.path["searching"].mean() * constants.horizon / constants.mean_wait if events else 0
    )
    ledger = run_once(int(1.2 * size * expected) + 100 if events else 0)
    if events and ledger.totals[EVENTS] > len(ledger.events):
        ledger = run_once(int(ledger.totals[EVENTS]))
    return Run(solution, size, constants, ledger, seed=seed, replication=replication)
