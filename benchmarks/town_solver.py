"""The town's limit: under a given rule, as a fit calls it, and with shoppers who expect it."""

from collections.abc import Callable
from functools import partial

import experiments
from benchmarks.harness import measure, require, show
from equilibrium.town import solve

CASES = {
    "town": ("town", {}),
    "town-dispersed": ("town-dispersed", {}),
    "town-cost-shock, with a scare": ("town-cost-shock", {"scare.share": 0.5}),
    "habitual, with a scare": ("town-calm", {"scare.share": 0.5, "shoppers.habitual": 0.8}),
    "town-rational, with its fixed point": ("town-rational", {}),
}


def limit(name: str, overrides: dict[str, float]) -> Callable[[], float]:
    scenario = experiments.load_scenario(name, overrides)

    def work() -> float:
        return solve(scenario).town_results()["consumer_surplus"]

    work()  # compiles, and solves the panic model, which is then remembered
    return work


def main() -> None:
    timings = measure({label: partial(limit, *case) for label, case in CASES.items()})
    require(abs(timings["town"].value + 20.5) < 0.1, "consumer surplus")
    for label, timing in timings.items():
        show(label, 1000 * timing.seconds, "ms")


if __name__ == "__main__":
    main()
