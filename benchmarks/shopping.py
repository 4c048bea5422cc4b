"""The shopping model: solving, calibrating and buying. Run as `python -m benchmarks.shopping`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from abm.shopping import simulate
from benchmarks.harness import measure, require, show
from equilibrium.shopping import Scenario, calibrate, solve

_TINY = Scenario().replace(
    parameters={"lifespan": 6, "working_years": 4}, numerics={"asset_nodes": 40}
)


def _selecting(scenario: Scenario) -> Callable[[], Any]:
    solve(_TINY)
    return lambda: solve(scenario).statistics["aggregate_search"]


def _scanning(scenario: Scenario) -> Callable[[], Any]:
    solve(_TINY)
    return lambda: solve(scenario).equilibria.aggregate_search.max()


def _calibrating(scenario: Scenario) -> Callable[[], Any]:
    solve(_TINY)
    return lambda: calibrate(scenario).converged


def _buying(scenario: Scenario, households: int) -> Callable[[], Any]:
    solution = solve(scenario)
    simulate(solution, 100, years=1)
    return lambda: simulate(solution, households, years=1).statistics["purchases"]


def main(scenario: Scenario | None = None, households: int = 1_000_000) -> None:
    scenario = scenario or Scenario()
    finer = scenario.replace(numerics={"asset_nodes": 10 * scenario.numerics.asset_nodes})
    usual = measure(
        {
            "select": partial(_selecting, scenario),
            "scan": partial(_scanning, scenario),
            "buy": partial(_buying, scenario, households),
        },
        rounds=3,
    )
    large = measure(
        {
            "select": partial(_selecting, finer),
            "calibrate": partial(_calibrating, scenario),
            "buy": partial(_buying, scenario, 10 * households),
        },
        rounds=1,
    )
    require(usual["select"].value == usual["scan"].value, "the scan's largest equilibrium")
    require(abs(usual["select"].value - large["select"].value) < 0.005, "search on a finer grid")
    require(large["calibrate"].value, "the calibration did not settle")
    show("shopping: the selected equilibrium", usual["select"].seconds, "s")
    show("  its memory", usual["select"].gigabytes, "GB")
    show("  with ten times the asset nodes", large["select"].seconds, "s")
    show("  its memory", large["select"].gigabytes, "GB")
    show("shopping: every equilibrium", usual["scan"].seconds, "s")
    show("shopping: calibration to the paper's targets", large["calibrate"].seconds, "s")
    for size, timing in ((1, usual["buy"]), (10, large["buy"])):
        label = f"shopping: purchases of {size * households:,} households in a year"
        show(label, timing.value / timing.seconds / 1e6, "million/s")
        show("  their memory", timing.gigabytes, "GB")


if __name__ == "__main__":
    main()
