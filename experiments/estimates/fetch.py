"""`stockout fetch`."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from empirics import fred
from empirics.series.dates import unit_of
from empirics.series.sources import Sources
from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output import run_folder
from experiments.output.findings import Findings, Outcome
from experiments.output.progress import track
from experiments.output.tables import atomic
from stockout import InputError


def fetch(
    series: str | Sequence[str],
    *,
    base_url: str | None = None,
    timeout: float = 30.0,
    retries: int = 3,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Download FRED series as `<ID>.csv`, into `out` or a folder under runs/.

    Series get revised, so every version also stays in `raw/`, named by its date and hash.
    With a key in $FRED_API_KEY, FRED's documented API is used; the key is never shown or stored.

    Parameters
    ----------
    series : str or sequence of str
        FRED ids, such as "GDPC1".
    base_url : str, optional
        The server; by default $STOCKOUT_FRED_URL, or else FRED.
    timeout : float, default 30
        The seconds allowed for one try.
    retries : int, default 3
        Further tries after a time-out, a broken connection or a busy server.
    **options
        See `stockout.RunOptions`.

    Returns
    -------
    Outcome
        `results["series"]` has each series' file, frequency, dates and hash.
    """
    given = [series] if isinstance(series, str) else series
    names = list(dict.fromkeys(map(fred.series_id, given)))
    if not names:
        raise InputError("name at least one FRED series, such as GDPC1")
    address = fred.service_address(base_url)
    fred.check_limits(timeout, retries)
    # The series are no part of the run's identity, so that one folder can collect many.
    label, out = " ".join(names), options.get("out")
    default = run_folder.default_folder("fetch", label, run_folder.identify("fetch", {}, None))
    options["out"] = folder = default if out is True or not out else Path(out)

    def compute(execution: Execution) -> Findings:
        rows = []
        for name in track(names, "Downloading", execution.progress):
            body = fred.download(name, base_url=address, timeout=timeout, retries=retries)
            rows.append(_keep(body, name, folder))
        table = pd.DataFrame(rows).assign(source=address)
        return Findings(
            summary=[f"Saved {', '.join(str(folder / row['file']) for row in rows)}."],
            results={"series": table.drop(columns=["raw_file", "source"])},
            tables={"downloads": table, "series": table[["id", "frequency", "first", "last"]]},
            shown=["series"],
        )

    return run_command("fetch", label, {}, compute, title=f"FRED: {label}", **options)


def _keep(body: bytes, name: str, folder: Path) -> dict[str, Any]:
    file = folder / f"{name}.csv"
    if file.is_file():  # it may be the user's own, or an edited copy
        _archive(file.read_bytes(), name, folder, datetime.fromtimestamp(file.stat().st_mtime, UTC))
    raw = _archive(body, name, folder, datetime.now(UTC))
    with atomic(file) as scratch:
        scratch.write_bytes(body)
    dates = [line.partition(",")[0] for line in body.decode(errors="replace").split()[1:]]
    unit = ""
    with suppress(InputError):  # series of any other frequency are kept too
        unit = unit_of(Sources([file]).column(name).index)
    return {
        "id": name,
        "file": file.name,
        "frequency": f"{unit}ly" if unit in ("month", "quarter") else "other",
        "first": dates[0],
        "last": dates[-1],
        "rows": len(dates),
        "sha256": hashlib.sha256(body).hexdigest(),
        "raw_file": raw.relative_to(folder).as_posix(),
    }


def _archive(body: bytes, name: str, folder: Path, moment: datetime) -> Path:
    """The copy of `body` in raw/, dated by when it was first seen."""
    digest = hashlib.sha256(body).hexdigest()[:12]
    (folder / "raw").mkdir(exist_ok=True)
    for stored in sorted((folder / "raw").glob(f"{name}-*-{digest}.csv")):
        if stored.read_bytes() == body:
            return stored
    path = folder / "raw" / f"{name}-{moment:%Y-%m-%d}-{digest}.csv"
    with atomic(path) as scratch:
        scratch.write_bytes(body)
    return path
