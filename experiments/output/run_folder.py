"""Run folders: claim one, store an outcome in it, and open it again."""

import dataclasses
import hashlib
import json
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import pydantic

from experiments.output.charts import Chart
from experiments.output.findings import Outcome
from experiments.output.tables import load_table, locked_file, store_table, sync_file, sync_folder
from experiments.output.values import plain
from stockout import InputError, StockoutWarning, __version__

FORMAT = 1

_IDENTITY_DIGITS = 12
_LOCK, _STORE = ".stockout.lock", "replications"
# Files are written in the first, which is renamed to the second once they are all whole.
_STAGING, _READY = ".stockout.staging", ".stockout.ready"
_RECORDED = ("command", "title", "version", "seed", "summary", "warnings", "results", "timing")
_OWN_KEYS = {*_RECORDED, "format", "identity", "input_keys", "inputs", "shown", "tables", "charts"}
_REDO = "run its command again with --force"


def identify(command: str, inputs: dict[str, Any], seed: int | None) -> str:
    """A hash of what decides a run's numbers. More replications extend a run, so they are out."""
    decisive = {key: value for key, value in inputs.items() if key != "replications"}
    text = json.dumps(plain([__version__, command, decisive, seed]), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_IDENTITY_DIGITS]


def default_folder(command: str, label: str, identity: str) -> Path:
    """The folder under `runs/` that these inputs always get."""
    words = re.sub(r"[^a-z0-9]+", "-", f"{command} {label}".lower())[:60].strip("-")
    return Path("runs", f"{words}-{identity}")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold `folder`. If this call made it and nothing was stored, it is removed again."""
    lock, is_new = filelock.FileLock(folder / _LOCK, timeout=0), not os.path.lexists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another stockout process; wait for it, or choose another --out"
        ) from None
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {folder}: {cause}; choose another --out") from None
    try:
        _move_in(folder)
        yield
    finally:
        shutil.rmtree(folder / _STAGING, ignore_errors=True)
        with suppress(OSError):
            if is_new and {path.name for path in folder.iterdir()} == {_LOCK}:
                (folder / _LOCK).unlink()
                folder.rmdir()  # fails, as it should, if another process has arrived since
        lock.release()


@contextmanager
def claim(folder: Path, identity: str, code: str, *, force: bool) -> Iterator[Path]:
    """Hold `folder` for one run, and yield the folder for the replications made by this `code`.

    Those of other code, and with `force` another run, are removed once this one has finished.
    """
    store = folder / _STORE / f"{identity}-{code}"
    with _locked(folder):
        if not force and (obstacle := _obstacle(folder, identity)):
            raise InputError(
                f"{folder} holds {obstacle}; choose another --out, or replace it with --force"
            )
        earlier = [path for path in _stores(folder) if path.name.startswith(identity)]
        if earlier and store not in earlier:
            warnings.warn(
                f"nothing stored in {folder} is reused, because the code of stockout or of the "
                "model has changed since",
                StockoutWarning,
                stacklevel=2,
            )
        try:
            yield store
            for other in set(_stores(folder) if force else earlier) - {store}:
                shutil.rmtree(other)
        finally:
            for empty in (store, store.parent):
                with suppress(OSError):
                    empty.rmdir()


def _stores(folder: Path) -> list[Path]:
    logs = (folder / _STORE).glob("[0-9a-f]" * _IDENTITY_DIGITS + "*/*.log")
    return sorted({log.parent for log in logs})


def _obstacle(folder: Path, identity: str) -> str | None:
    """What storing this run might overwrite, if anything."""
    with suppress(InputError):
        record = _read_record(folder, any_format=True)
        if record["format"] > FORMAT:
            return "a different run, from a newer stockout"
        return None if record.get("identity") == identity else "a different run"
    if not all(store.name.startswith(identity) for store in _stores(folder)):
        return "a different run, which is unfinished"
    if _stores(folder):
        return None
    if os.path.lexists(folder / "run.json"):
        return "a run.json that is damaged, or is not stockout's"
    files = [*folder.glob("report.html"), *folder.glob("tables/*"), *folder.glob("figures/*.png")]
    return f"{files[0].relative_to(folder)}, which is no part of this run" if files else None


def save(outcome: Outcome, folder: Path, identity: str, *, report: bool) -> None:
    """Store `outcome` in a claimed folder. A crash leaves the old run or the new, never a mix."""
    staging = _fresh_staging(folder)
    record: dict[str, Any] = {"format": FORMAT, "identity": identity}
    record |= {key: value for key, value in outcome.inputs.items() if key not in _OWN_KEYS}
    if clashing := {key: value for key, value in outcome.inputs.items() if key in _OWN_KEYS}:
        record["inputs"] = clashing
    record |= {key: getattr(outcome, key) for key in _RECORDED}
    record |= {
        "input_keys": list(outcome.inputs),
        "shown": outcome.shown,
        "tables": {name: store_table(item, staging, name) for name, item in outcome.tables.items()},
        "charts": [dataclasses.asdict(chart) for chart in outcome.charts],
    }
    (staging / "run.json").write_text(json.dumps(plain(record), indent=1), encoding="utf-8")
    _publish(folder)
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
    return re.fullmatch(r"(tables|figures)/[^/\\]+\.(csv|parquet|png)", name) is not None


def _fresh_staging(folder: Path) -> Path:
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
    (folder / _STAGING).mkdir()
    return folder / _STAGING


def _files_in(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]


def _publish(folder: Path) -> None:
    staging = folder / _STAGING
    for file in _files_in(staging):
        sync_file(staging / file)
    for inner in {(staging / file).parent for file in _files_in(staging)}:
        sync_folder(inner)
    staging.rename(folder / _READY)
    sync_folder(folder)
    _move_in(folder)


def _move_in(folder: Path) -> None:
    """Move ready files to their places. After a crash, whoever next holds the folder goes on."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    files = sorted(_files_in(ready), key=lambda file: file.name == "run.json")
    outdated = set(files)
    if Path("run.json") in files:
        kept = {file for file in _files_of_run(ready) if file.parts[0] == "tables"}
        outdated |= _files_of_run(folder) - kept
    # Old files are only set aside at first, since Windows refuses to touch one that is open.
    aside = _fresh_staging(folder)
    leaving = sorted(file for file in outdated - {Path("run.json")} if (folder / file).is_file())
    moves = [(folder, aside, file) for file in leaving] + [(ready, folder, file) for file in files]
    for count, (source, target, file) in enumerate(moves):
        try:
            (target / file).parent.mkdir(exist_ok=True)
            (source / file).replace(target / file)
        except PermissionError:
            for source, target, moved in reversed(moves[:count]):
                (target / moved).replace(source / moved)
            raise InputError(
                f"{locked_file(folder / file)}, then run `stockout report {folder}` to store the "
                "new results; until then the folder keeps the old ones"
            ) from None
    for place in {(folder / file).parent for file in files}:
        sync_folder(place)
    shutil.rmtree(ready)


def _draw(outcome: Outcome, folder: Path) -> None:
    from experiments.output.report import write_report  # matplotlib is slow to import

    write_report(outcome, _fresh_staging(folder))
    _publish(folder)


def _read_record(folder: Path, *, any_format: bool = False) -> dict[str, Any]:
    path = folder / "run.json"
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        if any((folder / _STORE).glob("*/*.log")):
            raise InputError(f"{folder} is unfinished; run its command again to go on") from None
        raise InputError(f"{folder} is not a run folder: {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); {_REDO}") from None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise InputError(f"{path} was not written by stockout: it has no format version")
    if record["format"] > FORMAT and not any_format:
        raise InputError(f"{path} has format {record['format']}; upgrade stockout to open it")
    return record


def open_run(folder: str | Path) -> Outcome:
    """Read a stored run.

    Parameters
    ----------
    folder : str or Path
        The run folder, or its run.json or report.html.

    Returns
    -------
    Outcome
        As the command returned it, with all its tables.
    """
    folder = _locate(folder)
    if not (folder / _READY).exists():
        record = _read_record(folder)
        outcome = _outcome(folder, record)
        # Reading needs no lock, nor leave to write, unless a run was stored in the meantime.
        if not (folder / _READY).exists() and _read_record(folder) == record:
            return outcome
    with _locked(folder):
        return _outcome(folder, _read_record(folder))


def _locate(folder: str | Path) -> Path:
    path = Path(os.path.expanduser(folder))  # noqa: PTH111
    return path.parent if path.name in ("run.json", "report.html") and not path.is_dir() else path


def _outcome(folder: Path, record: dict[str, Any]) -> Outcome:
    try:
        given = record | record.get("inputs", {})
        charts = pydantic.TypeAdapter(list[Chart]).validate_python(record["charts"])
        files = [entry["file"] for entry in record["tables"].values()]
        if not all(map(_is_inside, files + [f"figures/{chart.name}.png" for chart in charts])):
            raise ValueError("it names a file outside the folder")
        outcome = Outcome(
            **{key: record[key] for key in _RECORDED},
            inputs={key: given[key] for key in record["input_keys"]},
            shown=record["shown"],
            tables={name: load_table(folder, entry) for name, entry in record["tables"].items()},
            charts=charts,
            folder=folder,
        )
        _check_references(outcome)
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"run.json lacks {error}" if isinstance(error, KeyError) else error
        if isinstance(error, pydantic.ValidationError):
            cause = f"run.json holds {error.errors()[0]['input']!r:.60} where it cannot be used"
        raise InputError(f"{folder} is damaged ({cause}); {_REDO}") from None
    return outcome


def _check_references(outcome: Outcome) -> None:
    """Raise a `ValueError` unless everything that the report reads is there."""
    texts = (outcome.summary, outcome.warnings, outcome.shown, [outcome.title])
    pydantic.TypeAdapter(tuple[list[str], ...]).validate_python(texts)
    pydantic.TypeAdapter(dict[str, Any]).validate_python(outcome.results)
    layers = [vars(x) for chart in outcome.charts for panel in chart.panels for x in panel.layers]
    for layer in [*({"table": name} for name in outcome.shown), *layers]:
        if "table" not in layer:
            continue
        if (table := outcome.tables.get(layer["table"])) is None:
            raise ValueError(f"it lacks the table '{layer['table']}'")
        columns = {layer.get(key) for key in ("x", "y", "low", "high", "value", "by")} - {None}
        for column in columns.union(layer.get("where", ())).difference(table.columns):
            raise ValueError(f"the table '{layer['table']}' lacks the column '{column}'")


def report(folder: str | Path) -> Outcome:
    """Redraw a run's figures and `report.html` from its stored results.

    Parameters
    ----------
    folder : str or Path
        The run folder, or its run.json or report.html.

    Returns
    -------
    Outcome
        The stored run.
    """
    folder = _locate(folder)
    if not (folder / _READY).exists():
        _read_record(folder)  # leave no lock file in a folder that is not ours
    with _locked(folder):
        outcome = _outcome(folder, _read_record(folder))
        _draw(outcome, folder)
    return outcome
