"""This version beside another, whose source folder is named by STOCKOUT_BASELINE."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.harness import measure, ratio, require, show

# Each version runs its own benchmarks' workload, and prints what must agree.
_WARM = {
    "MS-VAR sweeps": ("msvar.compiled(270, 5000)", "len(run())"),
    "a million panic shoppers": ("panic.ours(1_000_000)", "run()[0]"),
    "ten million, on one thread": ("panic.ours(10_000_000)", "run()[0]"),
}
_FIRST_RUNS = ("simulate town", "estimate msvar --example")


def _python(source: Path, code: str) -> tuple[list[str], dict[str, str]]:
    """The command and environment that run `code` on the package in the folder `source`."""
    return [sys.executable, "-P", "-c", code], os.environ | {"PYTHONPATH": str(source)}


def _warm(source: Path, setup: str, answer: str) -> Callable[[], str]:
    code = f"import sys\nfrom benchmarks import msvar, panic\nrun = {setup}\n"
    command, environment = _python(source, f"{code}for _ in sys.stdin: print({answer}, flush=True)")
    pipe = subprocess.PIPE
    worker = subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True)

    def run() -> str:
        print(file=worker.stdin, flush=True)
        return worker.stdout.readline()

    require(run() != "", f"{setup} did not run in {source}")
    return run


def _first_run(source: Path, words: str) -> Callable[[], None]:
    """A whole command, report included, in a fresh process with an empty kernel cache."""
    command, environment = _python(source, "from experiments.cli import main; main()")

    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            cold = environment | {"NUMBA_CACHE_DIR": folder}
            subprocess.run([*command, *words.split(), "--quiet"], cwd=folder, env=cold, check=True)

    return run


def main() -> None:
    if not (other := os.environ.get("STOCKOUT_BASELINE")):
        print("Skipped: set STOCKOUT_BASELINE to the source folder of another version.")
        return
    sources = {"ours": Path(__file__).parents[1], "baseline": Path(other).resolve()}
    workloads = {name: (_warm, parts, 15) for name, parts in _WARM.items()}
    workloads |= {f"first run of {words}": (_first_run, (words,), 5) for words in _FIRST_RUNS}
    for name, (setup, parts, rounds) in workloads.items():
        setups = {label: partial(setup, source, *parts) for label, source in sources.items()}
        ours, baseline = measure(setups, rounds).values()
        require(ours.value == baseline.value, name)
        show(name, ours.seconds, "s")
        show("  the baseline's", baseline.seconds, "s")
        show("  over the baseline's time", ratio(ours, baseline), "times")


if __name__ == "__main__":
    main()
