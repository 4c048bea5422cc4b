"""Run a finite population of shoppers on either engine."""

from abm.caching import once_per_solution
from abm.panic.agents import Shopper, Store, run_simpy
from abm.panic.fast_engine import Market, ample_shelves, run_fast
from abm.panic.halves import run_in_halves, suits_halves
from abm.panic.ledger import EVENTS, HOARDING_ROOM, Ledger, empty_ledger, warn_of_hoards
from abm.panic.rules import PURPOSES, Constants, PolicyTable, make_constants, make_policy_table
from abm.panic.run import Run
from abm.panic.user_rules import Rules
from abm.population import Engine, check_count, check_run, choose_engine
from abm.streams import stream_key
from abm.user_rules import calling, check_rules
from equilibrium.panic import Solution
from stockout.arguments import check_first_argument
from stockout.arrays import Floats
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
    rules: Rules | None = None,
    threads: int = 1,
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
    rules : Rules, optional
        Functions that replace the standard rules, on either engine.
    threads : int, default 1
        The most cores to use. The compiled engine can use two from 2 million shoppers, without
        `rules` or `events`. The results are the same to the last bit.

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
    check_rules(rules, Rules)
    is_custom = shopper is not Shopper or store is not Store or rules is not None
    engine = choose_engine(engine, shopper=(shopper, Shopper), store=(store, Store))
    size = check_run(
        agents, seed, replication, engine, bytes_per_agent=BYTES_PER_SHOPPER.get(engine, 0)
    )
    threads = check_count(threads, "threads")
    constants = _constants(solution, size, [stream_key(seed, replication, p) for p in PURPOSES])
    policy, ample, most_stock = _tables(solution)
    steps, top = len(ample), most_stock * (HOARDING_ROOM if is_custom else 1)

    def run_once(room: int) -> Ledger:
        require_memory(room * _BYTES_PER_EVENT, f"a log of {room:,} events", "use fewer agents")
        ledger = empty_ledger(policy.step, steps, top, room)
        with calling(rules, Rules, engine, constants.own_key, (size, 1, 0)) as calls:
            market = Market(constants, policy, calls, ample)
            if engine == "simpy":
                run_simpy(constants, policy, calls, ledger, size, shopper, store)
            elif suits_halves(market, ledger, size):
                run_in_halves(market, ledger, size, threads)
            else:
                run_fast(market, ledger, size)
        return ledger

    expected = (
        solution.path["searching"].mean() * constants.horizon / constants.mean_wait if events else 0
    )
    ledger = run_once(int(1.2 * size * expected) + 100 if events else 0)
    if events and ledger.totals[EVENTS] > len(ledger.events):
        ledger = run_once(int(ledger.totals[EVENTS]))
    if is_custom:
        warn_of_hoards(ledger.runouts, policy.step, steps)
    return Run(solution, size, constants, ledger, seed=seed, replication=replication)


def _constants(solution: Solution, agents: int, keys: list[int]) -> Constants:
    horizon = solution.policy.step * len(solution.policy.threshold)
    return make_constants(solution.scenario, solution.stationary, float(horizon), agents, keys)


@once_per_solution
def _tables(solution: Solution) -> tuple[PolicyTable, Floats, float]:
    """The policy, `ample_shelves`, and the most that a standard household ever holds."""
    policy = make_policy_table(solution.policy)
    constants = _constants(solution, 1, [0] * len(PURPOSES))
    most_stock = max(policy.targets.max(), solution.stationary.target + constants.gift)
    return policy, ample_shelves(constants, policy), most_stock
