"""The inventory model: time to the global solution, and to run many firms."""

from collections.abc import Callable
from functools import partial

from benchmarks.harness import measure, require, show

FIRMS = 100_000
QUARTERS = 500


def solving(retailers: bool) -> Callable[[], float]:
    from equilibrium.inventory import Scenario, solve

    scenario = Scenario(retailers={} if retailers else None)
    solve(scenario)
    return lambda: solve(scenario).residual


def running(firms: int) -> Callable[[], float]:
    from abm.inventory import simulate
    from equilibrium.inventory import Scenario, solve

    solution = solve(Scenario(agents={"quarters": QUARTERS}))
    simulate(solution, 1000)

    def scaled_gap() -> float:
        run = simulate(solution, firms)
        return (run.series["sales"] / run.limit["sales"]).std() * firms**0.5

    return scaled_gap


def main(firms: int = FIRMS, rounds: int = 5) -> None:
    setups = {name: partial(solving, name == "retailers") for name in ("varieties", "retailers")}
    sizes = {f"{size:,} firms": partial(running, size) for size in (firms, 10 * firms)}
    timings = measure(setups | sizes, rounds)
    for name in setups:
        require(timings[name].value < 1e-6, f"the equilibrium conditions with {name}")
        show(f"inventory: the global solution, {name}", timings[name].seconds, "s")
    for name in sizes:
        require(timings[name].value < 0.7, f"{name} and the continuum")
        show(f"inventory: {name} for {QUARTERS} quarters", timings[name].seconds, "s")
        show(f"inventory: peak memory, {name}", timings[name].gigabytes, "GB")


if __name__ == "__main__":
    main()
