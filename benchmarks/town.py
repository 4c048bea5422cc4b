"""The town's speed and memory: `python -m benchmarks.town`."""

import warnings
from collections.abc import Callable
from functools import partial

from benchmarks.harness import measure, ratio, require, show


def _town(agents: int, stores: int, engine: str = "fast") -> Callable[[], dict[str, float]]:
    """The built-in town for 20 weeks, with all that a replication reports."""
    import experiments
    from abm.town import solve
    from experiments.models.town.adapter import ADAPTER

    warnings.simplefilter("ignore")
    solution = solve(
        experiments.load_scenario("town", {"store.count": stores, "numerics.horizon": 20})
    )

    def run(size: int = agents) -> dict[str, float]:
        sample = ADAPTER.replicate(solution, size, 0, engine, 0)
        return {name: sample[name] for name in ("visits", "served")}

    run(100)
    return run


def _replications(model: str, agents: int, count: int) -> Callable[[], float]:
    """All that a worker does for `simulate --replications`; the call returns the visits."""
    import experiments
    from experiments.models.registry import adapter_for

    adapter = adapter_for(model)
    solution = adapter.solve(experiments.load_scenario(model))

    def run(count: int = count) -> float:
        samples = (adapter.replicate(solution, agents, 0, "fast", n) for n in range(count))
        return sum(float(sample["visits"]) for sample in samples)

    run(1)
    return run


def against_the_panic_model(scale: float = 1, rounds: int = 3) -> None:
    """A visit in populations of many sizes, over one in the panic model at a million."""
    sizes = [("panic", 1_000_000, 12), ("panic", 1_000, 2_000)]
    sizes += [("town", 1_000_000, 12), ("town", 20_000, 200), ("town", 1_000, 1_000)]
    setups = {
        f"{model}, {agents:,} shoppers": partial(
            _replications, model, agents, max(int(count * scale), 1)
        )
        for model, agents, count in sizes
    }
    (_, base), *others = measure(setups, rounds).items()
    show("panic, 1,000,000 shoppers: a visit", 1e9 * base.seconds / base.value, "ns")
    for name, timing in others:
        show(
            f"{name}: a visit, over that", ratio(timing, base) * base.value / timing.value, "times"
        )


def main(scale: float = 1, rounds: int = 3) -> None:
    """`scale` shrinks every population, to check the script itself."""
    towns = {
        "20,000 shoppers, 12 stores": (20_000, 12),
        "the same on SimPy": (20_000, 12, "simpy"),
        "200,000 shoppers, 120 stores": (200_000, 120),
        "1 million shoppers, 500 stores": (1_000_000, 500),
    }
    setups = {name: partial(_town, int(n * scale), *rest) for name, (n, *rest) in towns.items()}
    timings = measure(setups, rounds)
    timings |= measure({"10 million, 5,000 stores": partial(_town, int(1e7 * scale), 5000)}, 1)
    for name, timing in timings.items():
        show(f"town, 20 weeks, {name}", timing.seconds, "s")
        show("  per store visit", 1e9 * timing.seconds / timing.value["visits"], "ns")
        show("  peak memory", timing.gigabytes, "GB")
    fast, slow = list(timings.values())[:2]
    require(fast.value == slow.value, "the two engines' visits")
    show("the compiled engine over SimPy, 20,000 shoppers", ratio(slow, fast), "times")


if __name__ == "__main__":
    against_the_panic_model()
    main()
