"""The panic solver beside the paper's implicit upwind scheme, written in scipy.sparse."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import factorized, spsolve

import experiments
from benchmarks.harness import measure, ratio, require, show
from equilibrium.panic import Parameters, Scenario, solve, stationary
from equilibrium.panic.instruments import search_cost


class Upwind:
    """Appendix B of Noda and Teramoto (2021), with equal steps in time and stock."""

    def __init__(self, scenario: Scenario, step: float) -> None:
        self.parameters, self.step = scenario.parameters, step
        self.normal, self.stocks = stationary(self.parameters), np.arange(0, 14, step)
        self.costs = search_cost(scenario, np.arange(0, scenario.horizon, step))
        self.flow = -self.parameters.holding_cost * self.stocks
        self.flow[0] = -self.parameters.stockout_cost
        self.identity = sparse.eye_array(len(self.stocks), format="csr")
        speed = np.r_[0, np.full(len(self.stocks) - 1, 1 / step)]
        self.drift = sparse.diags_array([-speed, speed[1:]], offsets=[0, -1], format="csr")
        self.base = (1 / step + self.parameters.effective_rate) * self.identity - self.drift
        self.wait = factorized(self.base.tocsc())
        *self.ends, plan = self.normal_times()
        even = np.full(len(self.stocks), 1 / len(self.stocks))
        self.first_mass = spsolve(self.identity - 1e6 * self.moves(plan, 1.0).T, even)

    def normal_times(self):
        """The stationary complementarity problem, by policy iteration from the closed form."""
        given, searches = self.parameters, self.stocks < self.normal.threshold
        own = given.effective_rate * self.identity - self.drift
        target = int(self.normal.target / self.step)
        for _ in range(100):
            mask = sparse.diags_array(1.0 * searches)
            jumps = self.moves((np.ones(len(searches)), target), 1.0) - self.drift
            bill = given.match_rate * given.price * np.maximum(self.stocks[target] - self.stocks, 0)
            flow = self.flow - searches * (given.search_cost + bill)
            value = spsolve((own - mask @ jumps).tocsr(), flow)
            gain = jumps @ value - bill - given.search_cost
            before = searches, target
            searches, target = gain > 0, int((value - given.price * self.stocks).argmax())
            if target == before[1] and (searches == before[0]).all():
                break
        known = self.flow + gain + given.match_rate * value
        return value, spsolve(own + given.match_rate * self.identity, known), (searches, target)

    def backward(self, availability, costs):
        (value, searching), plans, price = self.ends, [], self.parameters.price
        for chance, cost in zip(availability[::-1], costs[::-1], strict=True):
            waiting = self.wait(self.flow + value / self.step)
            surplus, rate = waiting - price * self.stocks, self.parameters.match_rate * chance
            buying = np.maximum.accumulate(surplus[::-1])[::-1] + price * self.stocks
            known = self.flow - cost + rate * buying + searching / self.step
            searching = spsolve(self.base + rate * self.identity, known)
            value = np.maximum(waiting, searching)
            plans.append((searching >= waiting, int(surplus.argmax())))
        return value, searching, plans[::-1]

    def moves(self, plan, chance):
        rate, cells = self.parameters.match_rate * chance * plan[0], np.arange(len(self.stocks))
        jumps = sparse.csr_array((rate, (cells, np.maximum(cells, plan[1]))), self.identity.shape)
        return self.drift + jumps - sparse.diags_array(rate)

    def forward(self, plans):
        mass, shelf, availability = self.first_mass, self.parameters.store_stock, []
        for plan in plans:
            orders = plan[0] * np.maximum(self.stocks[plan[1]] - self.stocks, 0)
            demand = self.parameters.match_rate * self.step * orders @ mass
            shelf += self.step * (1 - self.first_mass[0])
            availability.append(min(shelf / demand, 1.0) if demand > 0 else 1.0)
            shelf -= availability[-1] * demand
            mass = spsolve(self.identity - self.step * self.moves(plan, availability[-1]).T, mass)
        return np.array(availability)

    def consumer_surplus(self, rounds: int = 25) -> float:
        """Its residual stalls above 0.01, so it gets a fixed number of damped iterations."""
        availability = np.ones(len(self.costs))
        for _ in range(rounds):
            value, _, plans = self.backward(availability, self.costs)
            availability += 0.3 * (self.forward(plans) - availability)
        return float(self.first_mass @ (value - self.ends[0]))


def random_scenario(seed: int, step: float = 0.025) -> Scenario:
    """Parameters within a factor of 1.6 of the defaults; each instrument with a chance of 0.3."""
    random = np.random.default_rng(seed)

    def near(value):
        return value * 1.6 ** random.uniform(-1, 1)

    parameters = {name: near(value) for name, value in Parameters().model_dump().items()}
    start, lifting, end = np.cumsum([near(1), near(4), near(3)])
    cost = parameters["search_cost"] * near(2)
    taxed, rise = random.uniform(0, 1), 1 + random.uniform(0, 0.1)
    instruments = {
        "tax": {"rate": near(0.05), "start": taxed, "end": taxed + near(1)},
        "gift": {"units": min(near(0.5), parameters["store_stock"]), "share": random.uniform()},
        "quota": {"units": near(4), "end": near(5)},
        "prices": {"factors": [1, rise, rise, 1]},
    }
    return Scenario(
        parameters=parameters,
        shock={"search_cost": cost, "start": start, "lifting": lifting, "end": end},
        numerics={"step": step},
        **{name: table for name, table in instruments.items() if random.uniform() < 0.3},
    )


def census() -> Callable[[], float]:
    warnings.simplefilter("ignore")
    solve(Scenario())
    return lambda: sum(solve(random_scenario(seed)).converged for seed in range(100))


def upwind() -> Callable[[], float]:
    return lambda: Upwind(experiments.load_scenario("panic"), 0.025).consumer_surplus()


def ours(names: list[str], step: float = 0.025) -> Callable[[], float]:
    warnings.simplefilter("ignore")
    scenarios = [experiments.load_scenario(name, {"numerics.step": step}) for name in names]
    solve(Scenario())
    return lambda: next(iter([solve(item).welfare.consumer_surplus for item in scenarios]))


def main() -> None:
    names = [n for n in experiments.scenarios() if n.startswith("panic") and n != "panic-wrong"]
    setups = {"one": partial(ours, ["panic"]), "all": partial(ours, names), "upwind": upwind}
    # Three times finer in both time and stock is about ten times the cells.
    timings = measure(setups | {"finer": partial(ours, ["panic"], 0.025 / 3)}, rounds=3)
    converged = ours(["panic"], 0.003125)()
    require(abs(timings["upwind"].value / converged - 1) < 0.15, "consumer surplus")
    show(f"all {len(names)} scenarios", timings["all"].seconds, "s")
    for name in ("one", "finer", "upwind"):
        show(f"{name}: the benchmark scenario", timings[name].seconds, "s")
        show(f"{name}: peak memory", timings[name].gigabytes, "GB")
        show(
            f"{name}: error in consumer surplus",
            100 * abs(timings[name].value / converged - 1),
            "%",
        )
    show("faster than the upwind scheme", ratio(timings["upwind"], timings["one"]), "times")
    # The upwind scheme above stops before it converges, so its error is not the paper's.
    show("error in the published consumer surplus", 100 * abs(-130.8 / converged - 1), "%")
    timed = measure({"census": census}, rounds=1)["census"]
    show("100 random scenarios", timed.seconds, "s")
    show("of which converge", timed.value, "scenarios")


if __name__ == "__main__":
    main()
