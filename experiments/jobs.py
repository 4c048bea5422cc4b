"""The frame around every command: its run folder, warnings and clock."""

import dataclasses
import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypedDict, Unpack

from experiments.montecarlo import Execution
from experiments.output import run_folder
from experiments.output.findings import Findings, Outcome
from experiments.output.values import plain
from stockout import InputError, StockoutWarning, __version__
from stockout.errors import suggest


class RunOptions(TypedDict, total=False):
    """Keyword arguments that every command accepts. None of them changes the results.

    Parameters
    ----------
    out : str, Path or bool, optional
        The run folder, or True for one under runs/. By default nothing is stored.
    force : bool, default False
        Replace a different run in that folder.
    report : bool, default True
        Draw the figures and report.html there.
    workers : int, optional
        The most processes that work at once; by default the cores.
    scheduler : str, optional
        The address of a Dask scheduler, such as "tcp://host:8786".
    executor : concurrent.futures.Executor, optional
        Your own pool of workers, which stays open afterwards.
    progress : bool, optional
        Show progress; by default only in a notebook.
    """

    out: str | Path | bool | None
    force: bool
    report: bool
    workers: int | None
    scheduler: str | None
    executor: Executor | None
    progress: bool


def run_command(
    command: str,
    label: str,
    inputs: dict[str, Any],
    compute: Callable[[Execution], Findings],
    *,
    title: str = "",
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Outcome:
    """Run `compute`, and store what it finds if `out` asks for that.

    `inputs` (less "replications") and `seed` are the run's identity: they must hold everything
    that decides the results. `label` goes into the default folder's name.
    """
    for key in options.keys() - RunOptions.__annotations__.keys():
        raise InputError(f"unknown option '{key}'; {suggest(key, RunOptions.__annotations__)}")
    inputs = plain(inputs)
    identity = run_folder.identify(command, inputs, seed)
    folder = _folder(options.get("out"), run_folder.default_folder(command, label, identity))
    execution = Execution(
        workers=options.get("workers"),
        scheduler=options.get("scheduler"),
        executor=options.get("executor"),
        progress=options.get("progress", False),
    )
    force, started = options.get("force", False), time.perf_counter()
    with run_folder.claim(folder, identity, force=force) if folder else nullcontext() as store:
        if execution.scheduler:
            from experiments.montecarlo.cluster import check_cluster

            check_cluster(execution.scheduler)
        with _noting_warnings() as noted:
            findings = compute(dataclasses.replace(execution, store=store))
        findings.results = plain(findings.results)
        findings.timing = plain(findings.timing) | {"total_seconds": time.perf_counter() - started}
        outcome = Outcome(
            **vars(findings),
            command=command,
            title=title or label,
            inputs=inputs,
            seed=plain(seed),
            version=__version__,
            warnings=noted,
            folder=folder,
        )
        if folder:
            run_folder.save(outcome, folder, identity, report=options.get("report", True))
    return outcome


def _folder(out: object, default: Path) -> Path | None:
    if out is None or isinstance(out, bool):
        return default if out else None
    if not isinstance(out, str | os.PathLike) or not os.fspath(out) or "\0" in str(out):
        raise InputError(f"out must be a folder's path, or True for one under runs/, not {out!r}")
    return Path(os.path.expanduser(out))  # noqa: PTH111 (Path's own raises for an unknown user)


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Collect our warnings, once each, and pass every warning on to the caller afterwards."""
    noted: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", StockoutWarning)
            yield noted
    finally:
        for text, item in {str(item.message): item for item in caught}.items():
            if issubclass(item.category, StockoutWarning):
                noted.append(text)
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
