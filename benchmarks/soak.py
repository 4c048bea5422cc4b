"""Kill `simulate`, `verify` and `sweep` at random moments, resume them, and compare.

`python -m benchmarks.soak [KILLS]`, on Linux. Each command is forked from a process that has its
kernels loaded, so the kills fall in the work and not in the start-up. Moments are uniform in the
command's processor time, which other load on the machine does not stretch.
"""

import json
import multiprocessing
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from experiments.cli import program

COMMANDS = {
    "simulate": "simulate panic --agents 2000 --replications 200 --workers 1",
    "verify": "verify panic --agents 100,1000,10000 --replications 24 --workers 1",
    "sweep": "sweep panic --vary shock.start=0,1,2 --agents 2000 --replications 60 --workers 1",
    # Long enough for a second process to start and take its share.
    "two workers": "simulate panic --agents 50000 --replications 100 --workers 2",
}
_EVERY = 10  # one kill in this many falls on the long command


def _command(name: str, folder: Path, *more: str) -> None:
    with suppress(SystemExit):  # a failure leaves no run.json, and is noticed by that
        program.main(
            [*COMMANDS[name].split(), *more, "--out", str(folder), "--no-report", "--quiet"]
        )


def _fork(
    name: str, folder: Path, limit: float, *more: str
) -> tuple[float, list[psutil.Process] | None]:
    """The processor seconds used, and the command's own processes if it was killed at `limit`."""
    child = multiprocessing.get_context("fork").Process(target=_command, args=(name, folder, *more))
    child.start()
    process, used = psutil.Process(child.pid), 0.0
    while child.is_alive():
        if (used := sum(process.cpu_times()[:2])) >= limit:
            workers = process.children()
            child.kill()
            child.join()
            return used, workers if child.exitcode else None
        time.sleep(0.004)
    return used, None


def _stored(folder: Path) -> tuple[Any, int]:
    """All that must be equal, and the count of replications reused."""
    record = json.loads((folder / "run.json").read_text())
    tables = {file.name: file.read_bytes() for file in (folder / "tables").iterdir()}
    reused = record.pop("timing").get("reused", 0)
    return (record, tables), reused


def _survivors(processes: list[psutil.Process]) -> int:
    def is_alive(process: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + 600
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return sum(map(is_alive, processes))


def main(kills: int = 200) -> None:
    chance, tally, root = random.Random(0), Counter[str](), Path(tempfile.mkdtemp())
    expected, seconds = {}, {}
    for name in COMMANDS:
        _command(name, root / name, "--workers", "1")
        expected[name] = _stored(root / name)[0]
        seconds[name] = _fork(name, root / f"{name} timed", float("inf"))[0]
    while (done := tally["kills"]) < kills:
        name = list(COMMANDS)[-1 if done % _EVERY == _EVERY - 1 else done % 3]
        folder, share = root / f"kill-{done}", chance.random()
        if (workers := _fork(name, folder, share * seconds[name])[1]) is None:
            shutil.rmtree(folder)  # it finished first, which proves nothing
            continue
        orphans = _survivors(workers)
        _fork(name, folder, float("inf"), "--workers", "1")
        found, reused = _stored(folder)
        is_equal = found == expected[name]
        tally.update(kills=1, equal=int(is_equal), orphans=orphans)
        tally.update(with_stored_work=reused > 0, with_workers=bool(workers))
        print(f"{name} at {share:.0%}, {reused} reused: {dict(tally)}", flush=True)
        if is_equal:
            shutil.rmtree(folder)
    if tally["equal"] < kills or tally["orphans"]:
        sys.exit(f"Some runs differ or left a process behind; see {root}")
    shutil.rmtree(root)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
