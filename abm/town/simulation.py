"""Run a town on either engine."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np

from abm.caching import once_per_solution
from abm.panic.ledger import HOARDING_ROOM, warn_of_hoards
from abm.panic.rules import PolicyTable, make_policy_table
from abm.population import Engine, check_run, choose_engine
from abm.streams import stream_key
from abm.town.agents import AgentClasses, Shopper, Store, Town
from abm.town.best_response import largest_offer, offer_chances
from abm.town.fast_engine import run_fast
from abm.town.layout import Layout
from abm.town.learning import LearnedPolicy, learn
from abm.town.ledger import TownLedger, empty_town_ledger
from abm.town.run import Run
from abm.town.scaling import make_layout
from abm.town.suppliers import Firm, Retailer
from abm.town.user_rules import Rules
from abm.user_rules import calling, check_rules
from equilibrium.panic import Policy
from equilibrium.town import Solution
from stockout.arguments import check_first_argument
from stockout.arrays import Floats
from stockout.errors import StockoutWarning
from stockout.memory import require_memory

_BYTES_PER_AGENT = {"fast": 36, "simpy": 2000}
_BYTES_PER_EVENT = 350  # the log, and the table made from it


class _Behaviour(NamedTuple):
    """Who acts in a run, and on which engine."""

    engine: Engine
    classes: AgentClasses
    rules: Rules | None

    @property
    def is_custom(self) -> bool:
        return self.rules is not None or self.classes != AgentClasses()


def memory_needed(solution: Solution, agents: int, engine: Engine) -> float:
    """Bytes for one run. Raises `InputError` if the town is too large even without shoppers."""
    scenario, weeks = solution.scenario, solution.scenario.horizon
    steps = max(
        len(solution.policy.threshold), len(solution.grid.price)
    )  # solved here, not by workers
    firms = scenario.retailer_count * scenario.firms.count * scenario.has_firms
    in_transit = scenario.has_firms * scenario.retailers.lead_time / solution.review_interval
    each = _BYTES_PER_AGENT.get(engine, 0)
    needed = scenario.store.count * (120 * weeks + 8 * in_transit + each)
    needed += firms * (60 * weeks + each) + 80 * min(4 * weeks, 400) * (steps + 1000)
    require_memory(
        needed,
        f"a town of {scenario.store.count:,} stores and {firms:,} firms over {weeks:g} weeks",
        "lower store.count, firms.count or numerics.horizon",
    )
    return needed + each * agents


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
    retailer: type[Retailer] = Retailer,
    firm: type[Firm] = Firm,
    rules: Rules | None = None,
) -> Run:
    """Run a town's shoppers, stores, retailers and firms, event by event.

    Parameters
    ----------
    solution : Solution
        From `equilibrium.town.solve`.
    agents : int
        The number of shoppers; 1e6 is fine.
    seed, replication : int, default 0
        Together they decide every random draw.
    engine : {"fast", "simpy"}, optional
        Both give the same events. By default "fast", or "simpy" for a subclass.
    events : bool, default False
        Whether the run keeps its event log.
    shopper, store, retailer, firm : type, optional
        Subclasses of the agents of those names.
    rules : Rules, optional
        Functions that replace the standard rules, on either engine.

    Returns
    -------
    Run
        Its results and tables.

    Examples
    --------
    >>> import abm.town, equilibrium.town
    >>> solution = equilibrium.town.solve(equilibrium.town.Scenario(shock={}))
    >>> run = abm.town.simulate(solution, 2_000, seed=1)
    >>> run.results()["fill_rate"] < 1
    True
    """
    check_first_argument(solution, Solution, "simulate")
    check_rules(rules, Rules)
    classes = AgentClasses(shopper, store, retailer, firm)
    pairs = zip(classes, AgentClasses(), strict=True)
    engine = choose_engine(engine, **dict(zip(AgentClasses._fields, pairs, strict=True)))
    size = check_run(agents, seed, replication, engine, bytes_per_agent=0)
    check_run(size, 0, 0, bytes_per_agent=memory_needed(solution, size, engine) / size)
    layout = make_layout(solution, size, seed, replication)
    _warn_of_small_stores(solution, size)
    behaviour = _Behaviour(engine, classes, rules)
    learned = _learn(solution, size, stream_key(seed, replication, "rehearsal"), behaviour)
    policy = learned.policy if learned else solution.policy
    ledger = _run_once(solution, layout, policy, size, behaviour, 1024 if events else 0)
    if ledger.members[-1] > len(ledger.events) > 0:  # the compiled engine cannot grow its log
        ledger = _run_once(solution, layout, policy, size, behaviour, int(ledger.members[-1]))
    if behaviour.is_custom:
        warn_of_hoards(ledger.runouts, ledger.step, len(policy.threshold))
    return Run(solution, size, policy, learned, layout, ledger, seed=seed, replication=replication)


@once_per_solution
def _tables(solution: Solution) -> tuple[PolicyTable, PolicyTable, float]:
    """The rational kind's policy and the others', and the former's highest target."""
    normal, policy = solution.normal, solution.policy
    steps = len(policy.threshold)
    usual = Policy(
        policy.step, np.full(steps, normal.threshold), np.full((steps, 1, 1), normal.target)
    )
    return make_policy_table(policy), make_policy_table(usual), policy.targets.max()


def _run_once(
    solution: Solution,
    layout: Layout,
    policy: Policy,
    agents: int,
    behaviour: _Behaviour,
    room: int = 0,
) -> TownLedger:
    """One run, with `room` for so many events."""
    require_memory(room * _BYTES_PER_EVENT, f"a log of {room:,} events", "use fewer agents")
    (rational, usual, highest), traits, chain = _tables(solution), layout.traits, layout.chain
    if policy is not solution.policy:
        rational, highest = make_policy_table(policy), policy.targets.max()
    most = max(highest, solution.normal.target + max(layout.constants.gift, traits.alarm_units))
    most = (most + traits.scare_units) * (HOARDING_ROOM if behaviour.is_custom else 1)
    ledger = empty_town_ledger(layout, policy.step, most, largest_offer(solution.grid), room)
    counts = agents, len(layout.stores), len(chain.firm_sales) * chain.suppliers
    with calling(
        behaviour.rules, Rules, behaviour.engine, layout.constants.own_key, counts
    ) as calls:
        layout = layout._replace(rules=calls)
        if behaviour.engine == "simpy":
            Town(layout, (rational, usual), ledger, agents, behaviour.classes).run()
        else:
            run_fast(layout, rational, usual, ledger, agents)
    return ledger


def _learn(
    solution: Solution, agents: int, seed: int, behaviour: _Behaviour
) -> LearnedPolicy | None:
    scenario, numbers = solution.scenario, itertools.count()
    if scenario.learning is None:
        return None
    if not behaviour.is_custom:
        behaviour = behaviour._replace(engine="fast")

    def simulate_offers(policy: Policy) -> Floats:
        layout = make_layout(solution, agents, seed, next(numbers))
        return offer_chances(_run_once(solution, layout, policy, agents, behaviour).offers)

    unit = scenario.parameters.holding_cost
    learned = learn(solution.grid, solution.policy, scenario.learning, simulate_offers, unit)
    if not learned.converged:
        warnings.warn(
            f"learning stopped after {learned.rounds} rounds with a gain from best-responding that "
            "is not within noise (see learning_gain and learning_noise), so the rule is not an "
            "equilibrium of this town; more learning.rounds may help",
            StockoutWarning,
            stacklevel=3,
        )
    return learned


def _warn_of_small_stores(solution: Solution, agents: int) -> None:
    scenario, normal = solution.scenario, solution.normal
    weekly, purchase = agents / scenario.store.count, normal.target - normal.threshold
    if scenario.store.count > 1 and weekly < purchase:
        warnings.warn(
            f"a store sells {weekly:.2g} units a week, less than one purchase ({purchase:.2g}), so "
            "the results mostly show how store.rule treats an order larger than the shelf; "
            "lower store.count, or use more shoppers",
            StockoutWarning,
            stacklevel=3,
        )
