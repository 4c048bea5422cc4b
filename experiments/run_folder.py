"""Run folders: claim one, store an outcome in it, and open it again."""

import dataclasses
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import pydantic

from experiments.charts import Chart
from experiments.findings import Outcome, plain
from experiments.tables import load_table, store_table
from stockout import InputError, __version__

FORMAT = 1

_LOCK, _STAGING, _STORE = ".stockout.lock", ".staging", "replications"
_RECORDED = ("command", "title", "version", "seed", "summary", "warnings", "results", "timing")


def identify(command: str, inputs: dict[str, Any], seed: int | None) -> str:
    """A hash of what decides a run's numbers. More replications extend a run, so they are out."""
    decisive = {key: value for key, value in inputs.items() if key != "replications"}
    text = json.dumps([__version__, command, decisive, seed], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def default_folder(command: str, label: str, identity: str) -> Path:
    """The folder under `runs/` that these inputs always get."""
    words = re.sub(r"[^a-z0-9]+", "-", f"{command} {label}".lower())[:60].strip("-")
    return Path("runs", f"{words}-{identity}")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another stockout process; wait for it, or choose another --out"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}; choose another --out"
        ) from None
    try:
        yield
    finally:
        shutil.rmtree(folder / _STAGING, ignore_errors=True)
        lock.release()


@contextmanager
def claim(folder: Path, identity: str, *, force: bool) -> Iterator[Path]:
    """Hold `folder` for one run, and yield the folder for its finished replications.

    With `force` another run is replaced, but only once this one has finished.
    """
    is_new, store = not os.path.lexists(folder), folder / _STORE / identity
    try:
        with _locked(folder):
            if not force and _holds_other(folder, identity):
                raise InputError(
                    f"{folder} holds a different run; choose another --out, "
                    "or replace it with --force"
                )
            yield store
            for other in _other_stores(folder, identity):
                shutil.rmtree(other)
    finally:
        for empty in (store, store.parent):
            with suppress(OSError):
                empty.rmdir()
        with suppress(OSError):
            is_unused = is_new and {path.name for path in folder.iterdir()} <= {_LOCK}
            if is_unused and not _is_held(folder):
                shutil.rmtree(folder)


def _is_held(folder: Path) -> bool:
    try:
        with filelock.FileLock(folder / _LOCK, timeout=0):
            return False
    except filelock.Timeout:
        return True


def _other_stores(folder: Path, identity: str) -> list[Path]:
    stores = (folder / _STORE).glob("[0-9a-f]" * len(identity))
    return [store for store in stores if store.name != identity]


def _holds_other(folder: Path, identity: str) -> bool:
    if (folder / "run.json").exists():
        with suppress(InputError):
            return bool(_read_record(folder).get("identity") != identity)
        return True
    return bool(_other_stores(folder, identity)) or (folder / "report.html").exists()


def save(outcome: Outcome, folder: Path, identity: str, *, report: bool) -> None:
    """Store `outcome` in a claimed folder. Files appear whole."""
    staging = _fresh_staging(folder)
    record = {"format": FORMAT, "identity": identity, **outcome.inputs}
    record |= {key: getattr(outcome, key) for key in _RECORDED}
    record |= {
        "input_keys": list(outcome.inputs),
        "shown": outcome.shown,
        "tables": {name: store_table(item, staging, name) for name, item in outcome.tables.items()},
        "charts": [dataclasses.asdict(chart) for chart in outcome.charts],
    }
    (staging / "run.json").write_text(json.dumps(plain(record), indent=1), encoding="utf-8")
    outdated = _files_of_run(folder)
    for file in outdated - _publish(folder):
        (folder / file).unlink(missing_ok=True)
    # The numbers are safe before any drawing starts.
    if report:
        _draw(outcome, folder)


def _files_of_run(folder: Path) -> set[Path]:
    """The files that the stored run wrote; anything else in the folder is the user's."""
    try:
        record = _read_record(folder)
        names = [entry["file"] for entry in record["tables"].values()]
        names += [f"figures/{chart['name']}.png" for chart in record["charts"]]
    except (InputError, KeyError, TypeError, AttributeError):
        return set()
    return {Path(name) for name in names if _is_inside(name)} | {Path("report.html")}


def _is_inside(name: str) -> bool:
    return re.fullmatch(r"(tables|figures)/[^/\\]+", name) is not None


def _fresh_staging(folder: Path) -> Path:
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
    (folder / _STAGING).mkdir()
    return folder / _STAGING


def _publish(folder: Path) -> set[Path]:
    staging = folder / _STAGING
    files = [path.relative_to(staging) for path in staging.rglob("*") if path.is_file()]
    for file in sorted(files, key=lambda file: file.name == "run.json"):
        (folder / file).parent.mkdir(exist_ok=True)
        (staging / file).replace(folder / file)
    return set(files)


def _draw(outcome: Outcome, folder: Path) -> None:
    from experiments.reporting import write_report  # matplotlib is slow to import

    write_report(outcome, _fresh_staging(folder))
    _publish(folder)


def _read_record(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{folder} is not a run folder: {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}); run its command again") from None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise InputError(f"{path} was not written by stockout: it has no format version")
    if record["format"] > FORMAT:
        raise InputError(f"{path} has format {record['format']}; upgrade stockout to open it")
    return record


def open_run(folder: str | Path) -> Outcome:
    """Read a stored run, with all its tables."""
    folder = Path(folder)
    folder = folder.parent if folder.name == "run.json" else folder
    record = _read_record(folder)
    try:
        charts = pydantic.TypeAdapter(list[Chart]).validate_python(record["charts"])
        files = [entry["file"] for entry in record["tables"].values()]
        if not all(map(_is_inside, files + [f"figures/{chart.name}" for chart in charts])):
            raise ValueError("it names a file outside the folder")
        return Outcome(
            **{key: record[key] for key in _RECORDED},
            inputs={key: record[key] for key in record["input_keys"]},
            shown=record["shown"],
            tables={name: load_table(folder, entry) for name, entry in record["tables"].items()},
            charts=charts,
            folder=folder,
        )
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"run.json lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{folder} is damaged ({cause}); run its command again") from None


def report(folder: str | Path) -> Outcome:
    """Redraw a run's figures and `report.html` from its stored results."""
    outcome = open_run(folder)
    assert outcome.folder is not None
    with _locked(outcome.folder):
        _draw(outcome, outcome.folder)
    return outcome
