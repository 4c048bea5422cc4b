"""The compiled panic engine, on the full benchmark scenario, beside its peers on a simpler one."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import abm.panic
import equilibrium.panic
import experiments
from benchmarks import panic_peers as peers
from benchmarks.harness import Timing, measure, ratio, require, show

WEEKS, MILLION = 14.0, 1_000_000
Workload = Callable[[], tuple[int, float]]


def ours(agents: int, shock: bool = True, **options: Any) -> Workload:
    scenario = experiments.load_scenario("panic")
    solution = equilibrium.panic.solve(scenario if shock else scenario.replace(shock=None))

    def run(size: int = agents) -> tuple[int, float]:
        done = abm.panic.simulate(solution, size, 1, **options)
        return done.results()["visits"], done.goods["sold"]

    run(min(agents, 2 * MILLION))
    return run


def peer(name: str, agents: int) -> Workload:
    extra = (np.random.default_rng(1),) if name == "on_heap" else ()
    getattr(peers, name)(peers.first_stocks(100), WEEKS, *extra)
    return partial(getattr(peers, name), peers.first_stocks(agents), WEEKS, *extra)


def per_visit(timing: Timing) -> np.ndarray:
    """Nanoseconds a visit, in each round."""
    return 1e9 * np.array(timing.rounds) / timing.value[0]


def against_peers() -> None:
    sizes = {"on_simpy": MILLION, "on_mesa": 100_000, "on_heap": MILLION, "draws_alone": MILLION}
    setups = {name: partial(peer, name, size) for name, size in sizes.items()}
    setups |= {"ours": partial(ours, MILLION), "calm": partial(ours, MILLION, False)}
    timings = measure(setups, rounds=3)
    for name, size in sizes.items():
        # A shopper's visits, and its purchases, have standard deviations below 0.6 and 2.
        for theirs, mine, spread in zip(
            timings[name].value, timings["calm"].value, (0.6, 2), strict=True
        ):
            error = spread * math.sqrt(1 / size + 1 / MILLION)
            require(abs(theirs / size - mine / MILLION) < 4 * error, f"{name} without the shock")
    for name, timing in timings.items():
        show(f"{name}: a visit", statistics.median(per_visit(timing)), "ns")
        show(f"{name}: peak memory", timing.gigabytes, "GB")
    speed = {
        n: statistics.median(per_visit(t) / per_visit(timings["ours"])) for n, t in timings.items()
    }
    show("faster than plain SimPy", speed["on_simpy"], "times")
    show("faster than Mesa", speed["on_mesa"], "times")
    show("faster than a compiled binary heap", speed["on_heap"], "times")
    show("slower than the draws alone", 1 / speed["draws_alone"], "times")


def against_itself() -> None:
    timings = measure({str(n): partial(ours, n * MILLION) for n in (1, 10, 100)}, rounds=3)
    for size in ("10", "100"):
        growth = statistics.median(per_visit(timings[size]) / per_visit(timings["1"]))
        show(f"{size} million shoppers: a run", timings[size].seconds, "s")
        show(f"{size} million shoppers: a visit, over one at a million", growth, "times")
        show(f"{size} million shoppers: peak memory", timings[size].gigabytes, "GB")


def anxious(visit: Any) -> float:
    return visit.usual + (2.0 if visit.refused else 0.0)


def with_a_rule() -> None:
    rules = abm.panic.Rules(order=anxious)
    setups = {"usual": partial(ours, MILLION), "rule": partial(ours, MILLION, rules=rules)}
    timings = measure(setups)
    cost = statistics.median(per_visit(timings["rule"]) / per_visit(timings["usual"]))
    show("a visit under a user's rule, over a standard one", cost, "times")
    ours(1000)
    started = time.perf_counter()
    ours(1000, rules=rules)
    show("compiling that rule", time.perf_counter() - started, "s")


def on_two_threads() -> None:
    timings = measure({str(n): partial(ours, 10 * MILLION, threads=n) for n in (1, 2)})
    require(timings["1"].value == timings["2"].value, "one thread and two")
    show("10 million shoppers: faster on two threads", ratio(timings["1"], timings["2"]), "times")


if __name__ == "__main__":
    against_peers()
    against_itself()
    with_a_rule()
    on_two_threads()
