"""The fit to the British fuel panic: `STOCKOUT_DATA=FOLDER python -m benchmarks.calibrate`."""

import os
import time
import warnings
from pathlib import Path

from benchmarks.harness import show

_FREE = {
    "scare.share": (0, 1),
    "scare.start": (0, 1),
    "scare.units": (0, 2),
    "scare.weeks": (0.5, 12),
    "parameters.match_rate": (1, 10),
    "firms.capacity": (1, 2),
}


def main() -> None:
    """One whole call on two workers, with their start and the intervals, but no compiling."""
    import stockout

    file = Path(os.environ.get("STOCKOUT_DATA", ""), "panics", "uk_fuel_2021_daily.csv")
    if not file.is_file():
        print(f"Skipped: there is no {file}; set STOCKOUT_DATA to the folder of real data sets.")
        return
    warnings.simplefilter("ignore")
    stockout.solve("town-fuel")
    started = time.perf_counter()
    results = stockout.calibrate(
        "town-fuel", file, match={"sales": "sales_index"}, free=_FREE, start="2021-09-20", workers=2
    ).results
    show("six keys fitted to 35 days of fuel sales, 2 workers", time.perf_counter() - started, "s")
    show("  solutions of the town", results["search"]["trials"], "")
    show("  mean error in daily sales", results["errors"]["sales"]["fitted"], "")


if __name__ == "__main__":
    main()
