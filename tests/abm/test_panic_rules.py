"""Users' rules and subclasses in the panic model: the same events, and checked answers."""

import dataclasses
import math
import random

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import abm.town
from abm import rule_compiler
from abm.panic import Rules, Shopper, Store, fast_engine, simulate
from equilibrium.panic import Scenario, solve
from stockout import InputError, StockoutWarning

ENGINES = ("fast", "simpy")
EXTRA = 1.0


@pytest.fixture(scope="module")
def solution():
    """Households come and go quickly, so that entrants' fresh start is tested too."""
    solved = solve(Scenario(shock={}, numerics={"step": 0.1}))
    scenario = solved.scenario.replace(parameters={"exit_rate": 0.05})
    return dataclasses.replace(solved, scenario=scenario)


def events(solution, agents=400, **options):
    return simulate(solution, agents, 1, events=True, **options).events


def same_events(solution, rules, **subclasses):
    fast = events(solution, rules=rules)
    others = [events(solution, rules=rules, engine="simpy")]
    for other in others + ([events(solution, **subclasses)] if subclasses else []):
        pd.testing.assert_frame_equal(fast, other, check_exact=True)
    assert not fast.equals(events(solution))
    return fast


def anxious(visit):
    return visit.usual + (2.0 if visit.refused else 0.0)


def test_an_order_rule_gives_the_events_of_its_subclass(solution):
    class Anxious(Shopper):
        def start(self):
            self.was_refused = False

        def order(self):
            return super().order() + (2 if self.was_refused else 0)

        def after_visit(self, order, received):
            self.was_refused = received == 0

    same_events(solution, Rules(order=anxious), shopper=Anxious)


def test_a_threshold_rule_with_memory_gives_the_events_of_its_subclass(solution):
    def threshold(visit):
        visit.memory[0] += visit.refused
        return visit.usual + visit.parameters.each * min(visit.memory[0], 2)

    class Wary(Shopper):
        def start(self):
            self.refusals = 0

        def after_visit(self, order, received):
            self.refusals += received == 0
            self.caution = 0.3 * min(self.refusals, 2)

    same_events(solution, Rules(threshold=threshold, parameters={"each": 0.3}), shopper=Wary)


def test_a_service_rule_gives_the_events_of_its_subclass(solution):
    def serve(visit):
        return 0 if visit.week % 1 > 6 / 7 else min(visit.usual, visit.parameters["most"])

    class Rationing(Store):
        def serve(self, week, order):
            return (False, 0.0) if week % 1 > 6 / 7 else super().serve(week, min(order, 3.0))

    same_events(solution, Rules(serve=serve, parameters={"most": 3}), store=Rationing)


def test_rules_that_change_nothing_give_the_standard_events(solution):
    usual = dict.fromkeys(Rules.NAMES, lambda visit: visit.usual)
    assert events(solution, rules=Rules(**usual)).equals(events(solution))


def test_a_threshold_that_ignores_the_usual_one_is_a_fixed_level(solution):
    visits = same_events(solution, Rules(threshold=lambda visit: 1.5)).query("kind != 'replaced'")
    assert 1.49 < visits["stock"].max() <= 1.5 < solution.policy.threshold.min()


def test_luck_is_uniform_and_the_visit_says_what_the_log_says(solution):
    seen = []

    def order(visit):
        seen.append((visit.week, visit.agent, visit.stock, visit.usual, visit.luck, visit.shelf))
        return visit.usual

    log = events(solution, rules=Rules(order=order), engine="simpy").query("kind != 'replaced'")
    seen = np.array(seen)
    assert np.allclose(seen[:, :4], log[["week", "shopper", "stock", "order"]], atol=1e-6)
    assert ((seen[:, 5] > 0) == (log["kind"] == "served")).all()
    assert abs(seen[:, 4].mean() - 0.5) < 4 / math.sqrt(12 * len(seen))
    same_events(solution, Rules(order=lambda visit: np.where(visit.luck < 0.5, 3, 5)))


def test_only_new_code_or_new_globals_compile_and_never_the_engine(solution, monkeypatch):
    def scaled(units):
        return units * EXTRA

    def order(visit):
        return scaled(visit.usual) + visit.parameters.more

    def sold(rules):
        return simulate(solution, 400, rules=rules).goods["sold"]

    rules, usual = Rules(order=order, parameters={"more": 0}), sold(None)
    assert sold(rules) == usual
    compiled = len(rule_compiler._compiled)
    assert sold(cloudpickle.loads(cloudpickle.dumps(rules))) == usual
    assert sold(rules.replace(parameters={"more": 1})) != usual
    assert len(rule_compiler._compiled) == compiled
    monkeypatch.setitem(globals(), "EXTRA", 0.5)  # as when a notebook's cell is run again
    assert sold(rules) != usual
    assert len(fast_engine._run_slabs.signatures) == len(fast_engine._populate.signatures) == 1


def divide(visit):
    return 1 / (visit.week - visit.week)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            {"order": lambda v: math.nan if v.week > 2 else v.usual},
            r"order returned nan in week 2\.",
        ),
        ({"order": lambda v: -1}, "order returned -1.0 in week"),
        ({"threshold": lambda v: math.nan}, "threshold returned nan in week 0"),
        ({"serve": lambda v: v.order}, "serve returned .* what the shelf holds"),
        ({"order": divide}, r"order \(divide\) failed in week .* ZeroDivisionError"),
        ({"order": lambda v: v.memory[int(v.week)]}, r"failed in week 4\..* IndexError"),
        ({"serve": lambda v: (False, 3.0)}, "must return one number"),
        ({"serve": lambda v: v.stock > 0}, "must return one number"),
        ({"order": lambda v: 1.0 if v.week < 1 else None}, "must return one number"),
    ],
)
def test_a_bad_answer_stops_the_run(solution, engine, rules, message):
    with pytest.raises(InputError, match=f"the rule .*{message}"):
        simulate(solution, 200, rules=Rules(**rules), engine=engine)


def assigning(visit):
    visit.usual = 1.0
    return visit.usual


def with_pandas(visit):
    more = pd.Series([1.0]).sum()
    return visit.usual + more


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (with_pandas, rf"line {with_pandas.__code__.co_firstlineno + 1} \(`more = pd.Series"),
        (assigning, r"\(`visit.usual = 1.0`\): a rule can change only its memory"),
        (lambda visit: visit.price, "no 'price', only week, stock"),
        (
            lambda visit: visit.parameters.extar,
            r"no parameter 'extar' was given \(parameters: extra",
        ),
    ],
)
def test_a_rule_that_cannot_compile_gets_a_short_message(solution, order, message):
    with pytest.raises(InputError, match=f'{message}.*engine="simpy"') as caught:
        simulate(solution, 50, rules=Rules(order=order, parameters={"extra": 1}))
    assert "\n" not in str(caught.value) and len(str(caught.value)) < 500


def test_what_cannot_compile_runs_on_simpy(solution):
    plain = events(solution, 50, rules=Rules(order=with_pandas), engine="simpy")
    assert plain.equals(events(solution, 50, rules=Rules(order=lambda visit: visit.usual + 1)))


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (
            Store,
            {"serve": lambda *_: (False, 3.0)},
            r"serve returned \(False, 3.0\) in week .*refusal",
        ),
        (Store, {"serve": lambda *_: (True, -1)}, "serve returned -1 in week"),
        (Store, {"serve": lambda *_: 3.0}, "serve returned 3.0 in week"),
        (Store, {"shelf": lambda *_: math.nan}, "shelf returned nan in week"),
        (Shopper, {"order": lambda _: -1.0}, "order returned -1.0 in week"),
        (
            Shopper,
            {"start": lambda own: setattr(own, "caution", math.nan)},
            "caution .* nan in week",
        ),
    ],
)
def test_a_subclass_that_returns_nonsense_is_named(solution, base, members, message):
    with pytest.raises(InputError, match=f"Broken.{message}"):
        simulate(solution, 50, **{base.__name__.lower(): type("Broken", (base,), members)})


def test_a_subclass_has_its_own_seeded_stream(solution):
    def draws(seed):
        drawn = []

        class Drawing(Shopper):
            def after_visit(self, order, received):
                drawn.extend((self.random.random(), self.store.random.random()))

        run = simulate(solution, 50, seed, shopper=Drawing, events=True)
        assert run.events.equals(simulate(solution, 50, seed, events=True).events)
        return drawn

    first = draws(1)
    assert first == draws(1) and len(set(first)) == len(first) and not set(first) & set(draws(2))


def test_doubtful_rules_are_warned_of(solution):
    with pytest.warns(StockoutWarning, match=r"use visit\.luck"):
        simulate(solution, 20, rules=Rules(order=lambda v: random.random()), engine="simpy")
    with pytest.warns(StockoutWarning, match="consumer surplus is wrong"):
        simulate(
            solution, 99, rules=Rules(order=lambda v: v.usual + 100 * (v.week > 13)), engine="simpy"
        )


def test_bad_rules_are_refused(solution):
    rules = Rules(order=anxious, parameters={"extra": 2, "other": 1})
    assert rules.replace(parameters={"extra": 3}).parameters == {"extra": 3, "other": 1}
    for attempt, message in [
        (lambda: rules.replace(parameters={"extar": 3}), "did you mean 'extra'"),
        (lambda: Rules(parameters={"extra": "2"}), "extra must be a number"),
        (lambda: Rules(parameters=[2.0]), "must be a dict"),
        (lambda: Rules(order=lambda week, stock: 1), "function of one argument"),
        (lambda: Rules(order=2), "function of one argument"),
        (lambda: simulate(solution, 9, rules=anxious), r"like abm\.panic\.Rules"),
        (lambda: simulate(solution, 9, rules=abm.town.surge_pricing()), "only a town has price"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
