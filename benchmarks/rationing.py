"""The rationing model's speed and memory."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from abm.rationing import scanner_panel, simulate
from benchmarks.harness import measure, require, show
from equilibrium.rationing import Scenario, solve, variants
from experiments.output.tables import write_panel

PAPER_FIRMS = 8_556 * 8  # 27 million rows, of which the paper's filters keep about 21 million


def solving(variant: str, size: float | None = None) -> Callable[[], Any]:
    """One solve, which returns the form of its response."""
    scenario = variants(Scenario())[variant].replace(shock=None if size is None else {"size": size})

    def work() -> str | None:
        response = solve(scenario).response
        return response.form if response else None

    work()
    return work


def clearing(firms: int) -> Callable[[], Any]:
    """Create the firms, and draw demand and clear the markets at two dates."""
    solution = solve(Scenario().replace(agents={"years": 1 / 12}))
    simulate(solution, 1000)
    return lambda: float(simulate(solution, firms).series["output"].mean())


def streaming(firms: int, suffix: str) -> Callable[[], Any]:
    """Write a panel, and return its number of rows."""
    solution = solve(Scenario())

    def work(count: int = firms) -> int:
        with tempfile.TemporaryDirectory() as folder:
            return write_panel(scanner_panel(solution, count), Path(folder, f"panel{suffix}"))

    work(8)
    return work


def main(scale: float = 1.0) -> None:
    """Print every figure. A `scale` below 1 shrinks the populations, for a quick check."""
    for variant in variants(Scenario()):
        timing = measure({variant: partial(solving, variant)}, 9)[variant]
        show(f"steady state: {variant}", 1000 * timing.seconds, "ms")
    for variant in ("rationing", "rationing, endogenous"):
        sizes = {"finite-state": 0.02, "vintage": -0.07}
        timings = measure({form: partial(solving, variant, x) for form, x in sizes.items()}, 3)
        for form, timing in timings.items():
            require(timing.value == form, f"the {form} response was solved as {timing.value}")
            show(f"{form} response: {variant}", timing.seconds, "s")
    million = int(1e6 * scale)
    timings = measure({f"{n:,} firms": partial(clearing, n) for n in (million, 10 * million)}, 3)
    for name, timing in timings.items():
        require(abs(timing.value / solve(Scenario()).steady.output - 1) < 0.05, "output")
        show(f"clearing {name}, with half of their set-up", timing.seconds / 2, "s")
        show("  peak memory", timing.gigabytes, "GB")
    paper = int(PAPER_FIRMS * scale)
    for firms, suffix in ((paper // 10, ".parquet"), (paper, ".parquet"), (paper, ".csv")):
        timing = measure({"panel": partial(streaming, firms, suffix)}, 1)["panel"]
        show(f"panel of {timing.value:,} rows to {suffix}", timing.seconds, "s")
        show("  peak memory", timing.gigabytes, "GB")


if __name__ == "__main__":
    main()
