"""The storage model: time to an equilibrium, and market events a second."""

from collections.abc import Callable
from functools import partial

from benchmarks.harness import measure, ratio, require, show

AGENTS = 100_000


def solving(capacity: float | None) -> Callable[[], float]:
    from equilibrium.storage import Scenario, solve

    scenario = Scenario().replace(parameters={"capacity": capacity})
    solve(scenario)
    return lambda: solve(scenario).residual


def trading(agents: int, engine: str) -> Callable[[], tuple[int, float]]:
    from abm.storage import simulate
    from equilibrium.storage import Scenario, solve

    solution = solve(Scenario())
    simulate(solution, 10, engine=engine)

    def run() -> tuple[int, float]:
        done = simulate(solution, agents, engine=engine)
        return done.trades, done.series["stock"].sum()

    return run


def main(agents: int = AGENTS, rounds: int = 5) -> None:
    few, many = max(agents // 100, 1), 10 * agents
    timings = measure(
        {
            "free": partial(solving, None),
            "capacity": partial(solving, 5.0),
            "usual": partial(trading, agents, "fast"),
            "large": partial(trading, many, "fast"),
            "fast": partial(trading, few, "fast"),
            "simpy": partial(trading, few, "simpy"),
        },
        rounds,
    )
    require(max(timings[name].value for name in ("free", "capacity")) < 1e-6, "the identities")
    require(timings["fast"].value == timings["simpy"].value, "the two engines' trades")
    show("storage: an equilibrium", timings["free"].seconds, "s")
    show("storage: an equilibrium with a capacity", timings["capacity"].seconds, "s")
    for name, size in (("usual", agents), ("large", many)):
        timing = timings[name]
        speed = timing.value[0] / timing.seconds / 1e6
        show(f"storage: market events, {size:,} traders", speed, "million/s")
        show(f"storage: peak memory, {size:,} traders", timing.gigabytes, "GB")
    speedup = ratio(timings["simpy"], timings["fast"])
    show(f"storage: the compiled engine against SimPy, {few:,} traders", speedup, "times")


if __name__ == "__main__":
    main()
