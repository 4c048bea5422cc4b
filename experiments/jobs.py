"""The frame around every command: its run folder, warnings and clock."""

import dataclasses
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypedDict, Unpack

from experiments.models.registry import adapter_for
from experiments.montecarlo import Execution
from experiments.output import run_folder
from experiments.output.findings import Findings, Outcome
from experiments.output.progress import elapsed_time, in_notebook
from experiments.output.values import plain
from stockout import InputError, StockoutWarning, __version__
from stockout.code_keys import UNREADABLE, code_key, source_key, users_modules
from stockout.errors import suggest
from stockout.shadowing import PACKAGES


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
    that decides the results, a user's code as its `code_key`. `label` goes into the default
    folder's name.
    """
    for key in options.keys() - RunOptions.__annotations__.keys():
        raise InputError(f"unknown option '{key}'; {suggest(key, RunOptions.__annotations__)}")
    inputs = plain(inputs)
    identity = run_folder.identify(command, inputs, seed)
    folder = _folder(options.get("out"), run_folder.default_folder(command, label, identity))
    adapter = _plug_in(inputs)
    execution = Execution(
        workers=options.get("workers"),
        scheduler=options.get("scheduler"),
        executor=options.get("executor"),
        progress=options.get("progress", in_notebook()),
        plug_ins=_packages(adapter) if adapter else (),
    )
    force, started = options.get("force", False), time.perf_counter()
    with ExitStack() as stack:
        with _noting_warnings() as noted, elapsed_time(command, execution.progress):
            if folder:
                keys = [code_key(adapter), *map(source_key, ["stockout", *execution.plug_ins])]
                _warn_if_unreadable(keys, inputs)
                claim = run_folder.claim(folder, identity, code_key(keys), force=force)
                execution = dataclasses.replace(execution, store=stack.enter_context(claim))
            if execution.scheduler:
                from experiments.montecarlo.cluster import check_cluster

                check_cluster(execution)
            findings = compute(execution)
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


def _plug_in(inputs: dict[str, Any]) -> Any:
    """The adapter of the scenario's model, unless that is one of ours."""
    with suppress(KeyError, TypeError, InputError):
        adapter = adapter_for(inputs["scenario"]["model"])
        if type(adapter).__module__.partition(".")[0] not in PACKAGES:
            return adapter
    return None


def _packages(adapter: Any) -> tuple[str, ...]:
    """Where a plug-in's code is. One from a script or a notebook travels with the work instead."""
    if type(adapter).__module__ == "__main__":
        return ()
    kinds = (*type(adapter).__mro__, adapter.scenario_type)
    modules = {kind.__module__ for kind in kinds} | users_modules(adapter)[0]
    tops = {name.partition(".")[0] for name in modules}
    tops -= {*PACKAGES, *sys.stdlib_module_names, "__main__"}
    return tuple(sorted(top for top in tops if getattr(sys.modules.get(top), "__spec__", None)))


def _warn_if_unreadable(keys: list[str], inputs: dict[str, Any]) -> None:
    if source_key().startswith(UNREADABLE):
        cause = "stockout's files have changed since Python imported them; restart Python"
    elif UNREADABLE in repr([keys, inputs]):
        cause = (
            "your code refers to something that cannot be compared, such as an open file or a lock"
        )
    else:
        return
    warnings.warn(f"this run cannot be resumed: {cause}", StockoutWarning, stacklevel=2)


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
