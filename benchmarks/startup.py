"""How long the command line keeps a user waiting, warm and on its first run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.harness import measure, ratio, show

STOCKOUT = str(Path(sys.executable).with_name("stockout"))
FIRST_RUNS = (
    "solve panic",
    *(f"simulate {model} --agents 1000" for model in ("panic", "rationing", "shopping")),
    *(f"simulate {model} --agents 1000" for model in ("storage", "inventory", "town")),
    "estimate msvar --example",
)


def run(*command: str, cache: str | None = None) -> float:
    """Seconds for a command in an empty folder, with its own kernel cache if one is named."""
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def warm(*command: str) -> Callable[[], float]:
    run(*command)
    return partial(run, *command)


def main() -> None:
    commands = {
        "imports": (sys.executable, "-c", "import numba, pandas"),
        "help": (STOCKOUT, "--help"),
        "solve": (STOCKOUT, "solve", "panic", "--no-report"),
    }
    timings = measure({name: partial(warm, *words) for name, words in commands.items()}, rounds=9)
    show("import numba, pandas", timings["imports"].seconds, "s")
    show("--help, over that", ratio(timings["help"], timings["imports"]), "times")
    show("solve panic, over that", ratio(timings["solve"], timings["imports"]), "times")
    with tempfile.TemporaryDirectory() as cache:
        show("verify panic, first run", run(STOCKOUT, "verify", "panic", cache=cache), "s")
        show("verify panic, compiled", run(STOCKOUT, "verify", "panic", cache=cache), "s")
    for words in FIRST_RUNS:
        with tempfile.TemporaryDirectory() as cache:
            command = (STOCKOUT, *words.split(), "--no-report")
            first, second = run(*command, cache=cache), run(*command, cache=cache)
            show(f"{words}: compiling on the first run", first - second, "s")


if __name__ == "__main__":
    main()
