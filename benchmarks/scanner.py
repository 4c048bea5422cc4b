"""The scanner regression beside pyfixest and at the paper's size; then the other micro estimators.

Usage: python -m benchmarks.scanner [SCALE], where a SCALE below 1 shrinks every size.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import empirics
from benchmarks.harness import measure, ratio, require, show
from experiments.output.tables import write_panel

ROWS_PER_GOOD = 300  # a little under what the filters leave of 399 weeks
Workload = Callable[[], Any]


def _panel(rows: float) -> Iterator[pd.DataFrame]:
    from abm.rationing.scanner import scanner_panel
    from equilibrium.rationing import Scenario, solve

    solution = solve(Scenario())
    return scanner_panel(solution, max(round(rows / ROWS_PER_GOOD), 16))


def _scanner(path: Path, in_memory: bool, **options: Any) -> Workload:
    """From the raw panel: reading, sorting and the filters are timed too."""
    warnings.simplefilter("ignore")
    empirics.fit_scanner(_panel(0), **options)
    data = pd.read_parquet(path) if in_memory else path

    def run() -> tuple[int, pd.DataFrame]:
        result = empirics.fit_scanner(data, **options)
        return result.nobs, result.tidy().set_index("age")

    return run


def _pyfixest(path: Path) -> Workload:
    """From rows that are already filtered, differenced and numbered by cell."""
    import pyfixest

    warnings.simplefilter("ignore")
    rows = empirics.scanner_rows(path)[["block", "week", "age", "growth"]]
    rows["cell"] = rows.groupby(["block", "week"]).ngroup()
    fit = partial(pyfixest.feols, "growth ~ C(age) | cell", vcov={"CRV1": "block"})
    fit(rows.head(5000), vcov="iid")

    def run() -> pd.DataFrame:
        table = fit(rows, store_data=False, copy_data=False).tidy()
        return table.set_axis([int(name.split("T.")[-1].strip("]")) for name in table.index])

    return run


def _households(estimator: str, rows: int) -> Workload:
    random, place = np.random.default_rng(0), np.arange(rows)
    frame = pd.DataFrame({"household": place // 10, "year": place % 10})
    frame["age"] = frame["household"] % 55 + frame["year"]
    frame["retired"] = frame["age"] > 35
    frame[["income", "spending", "minutes"]] = random.lognormal(size=(rows, 3))
    warnings.simplefilter("ignore")
    fit = getattr(empirics, estimator)
    fit(frame.head(1000))
    return lambda: fit(frame).nobs


def _beside_pyfixest(path: Path) -> None:
    setups = {
        "ours": partial(_scanner, path, True, cluster="block"),
        "full": partial(_scanner, path, True),
        "pyfixest": partial(_pyfixest, path),
    }
    ours, full, peer = measure(setups, rounds=1).values()
    rows, table = ours.value
    if table["estimate"].notna().all():  # otherwise the two choose different bases
        found = table.loc[peer.value.index, ["estimate", "std_error"]]
        expected = peer.value[["Estimate", "Std. Error"]]
        require(np.allclose(found, expected, rtol=1e-5, atol=1e-8), "age effects or their errors")
    else:
        require(np.isclose(table["estimate"][4], peer.value["Estimate"][4]), "the effect of age 4")
    show(f"scanner, {rows:,} rows, block clusters", ours.seconds, "s")
    show("  with three-way clusters too", full.seconds, "s")
    show("  pyfixest with age dummies, block clusters", peer.seconds, "s")
    show("  faster than pyfixest", ratio(peer, ours), "times")
    show("  memory", ours.gigabytes, "GB")
    show("  share of pyfixest's memory", ours.gigabytes / peer.gigabytes, "")


def _from_parquet(path: Path, method: str) -> None:
    timing = measure({"ours": partial(_scanner, path, False, method=method)}, rounds=1)["ours"]
    what = f"scanner, {timing.value[0]:,} rows from Parquet, {method}, both covariances"
    show(what, timing.seconds, "s")
    show("  memory", timing.gigabytes, "GB")


def write_chain(path: Path, stores: int) -> int:
    """A chain of stores with 1,000 products in 20 categories for 400 weeks; gives its rows."""
    random, shape = np.random.default_rng(0), (1000, 400)
    product, week = np.indices(shape, dtype=np.int32).reshape(2, -1)
    prices = (2 + 0.05 * (random.random(shape) < 0.03).cumsum(axis=1)).ravel()
    units = random.poisson(20, len(week)).astype(np.int32)

    def store(number: int) -> pd.DataFrame:
        ids = {"store": np.int32(number), "category": product % 20, "product": product}
        sales = {"price": np.roll(prices, 400 * number), "units": np.roll(units, 7919 * number)}
        return pd.DataFrame(ids | {"week": week} | sales)

    write_panel(map(store, range(stores)), path)
    return stores * len(week)


def _beyond_memory(path: Path, scale: float) -> None:
    """20 and 200 million rows as read. The larger needs about 10 GB free in TMPDIR."""
    files = {path.with_stem(f"chain-{stores}"): stores for stores in (50, 500)}
    rows = [write_chain(file, max(round(stores * scale), 1)) for file, stores in files.items()]
    small, large = measure({f.stem: partial(_scanner, f, False) for f in files}, rounds=3).values()
    for count, timing in zip(rows, (small, large), strict=True):
        show(f"scanner, {count:,} rows read from Parquet", timing.seconds, "s")
        show("  memory", timing.gigabytes, "GB")
    cost = ratio(large, small) * rows[0] / rows[1]
    show("  cost of a row in the larger over that in the smaller", cost, "times")


def main(scale: float = 1.0) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.parquet")
        write_panel(_panel(1e6 * scale), path)
        _beside_pyfixest(path)
        write_panel(_panel(2.1e6 * scale), path)
        _from_parquet(path, "ols")
        _from_parquet(path, "fgls")
        write_panel(_panel(21e6 * scale), path)
        _from_parquet(path, "ols")
        _beyond_memory(path, scale)
    for estimator in ("fit_time_use", "fit_pass_through"):
        for rows in (round(130_000 * scale), round(1_300_000 * scale)):
            timing = measure({"ours": partial(_households, estimator, rows)}, rounds=1)["ours"]
            show(f"{estimator}, a panel of {rows:,} rows", timing.seconds, "s")
            show("  memory", timing.gigabytes, "GB")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
