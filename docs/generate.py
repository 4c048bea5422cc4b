"""Regenerate the figures and the scorecard: `make docs`, with STOCKOUT_DATA set.

Name some of them, as in `python docs/generate.py town scorecard`, to make those alone.
"""

import io
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import scorecard_page
from PIL import Image

import stockout
from experiments.output.drawing import make_figure, png

DATA = Path(os.environ.get("STOCKOUT_DATA", ""))


@cache
def town() -> stockout.Outcome:
    return stockout.simulate("town", 20_000, replications=40)


@cache
def fuel_fit() -> stockout.Outcome:
    free = {"scare.share": (0, 1), "scare.start": (0, 1), "scare.units": (0, 2)}
    free |= {"scare.weeks": (0.5, 12), "parameters.match_rate": (1, 10), "firms.capacity": (1, 2)}
    match = {"sales": "sales_index", "store_stock": "stock_pct"}
    file = DATA / "panics" / "uk_fuel_2021_daily.csv"
    return stockout.calibrate(
        "town-fuel", file, match=match, free=free, start="2021-09-20", stock_at="end"
    )


def best_quota() -> stockout.Outcome:
    return stockout.optimise("town-fuel", {"quota.units": (0.2, 2), "quota.end": (0, 6)})


def scanner() -> stockout.Outcome:
    with tempfile.TemporaryDirectory() as folder:
        stockout.simulate("rationing", 8000, panel=(panel := Path(folder, "panel.parquet")))
        return stockout.estimate_scanner(panel, model="rationing")


def time_use() -> stockout.Outcome:
    names = ("atusresp", "atuscps", "atusact")
    return stockout.estimate_time_use([DATA / "time_use" / f"{name}.parquet" for name in names])


# By file: the outcome, and by chart the places of the panels to take, or None for all of them.
FIGURES: dict[str, tuple[Callable[[], stockout.Outcome], dict[str, list[int] | None]]] = {
    "panic": (lambda: stockout.solve("panic"), {"paths": [1, 2, 5]}),
    "convergence": (lambda: stockout.verify("panic"), {"paths": [1], "convergence": [0, -1]}),
    "town": (town, {"paths": [0, 1, 5]}),
    "town-chain": (town, {"chain": [0]}),
    "calibration": (fuel_fit, {"fit": None}),
    "fuel": (fuel_fit, {"fit": [0, 1]}),
    "optimisation": (best_quota, {"objective": None}),
    "rationing": (lambda: stockout.solve("rationing"), {"phillips_curve": None}),
    "shopping": (lambda: stockout.solve("shopping"), {"prices": None}),
    "storage": (lambda: stockout.solve("storage"), {"prices": None}),
    "inventory": (lambda: stockout.solve("inventory"), {"phase_shares": None}),
    "scanner": (scanner, {"curve": [0]}),
    "time-use": (time_use, {"shopping_time": None}),
    "pass-through": (
        lambda: stockout.estimate_pass_through(DATA / "psid" / "CohA.csv"),
        {"pass_through": [0]},
    ),
}


def write_figure(name: str) -> None:
    """With few colours, which keeps the file small."""
    compute, wanted = FIGURES[name]
    outcome = compute()
    charts = {chart.name: chart.panels for chart in outcome.charts}
    panels = [
        charts[chart][place]
        for chart, places in wanted.items()
        for place in places or range(len(charts[chart]))
    ]
    image = Image.open(io.BytesIO(png(make_figure(panels, outcome.tables), dpi=110)))
    small = image.convert("RGB").quantize(256)
    small.save(Path(__file__).with_name("figures") / f"{name}.png", optimize=True)


if __name__ == "__main__":
    if "STOCKOUT_DATA" not in os.environ:
        sys.exit("Set STOCKOUT_DATA to the folder of real data sets.")
    for name in sys.argv[1:] or [*FIGURES, "scorecard"]:
        print(name, flush=True)
        scorecard_page.write() if name == "scorecard" else write_figure(name)
