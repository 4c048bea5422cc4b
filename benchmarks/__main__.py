"""Run the benchmarks named on the command line, or all of them, one after another."""

import platform
import subprocess
import sys

import psutil

SUBJECTS = (
    "panic",
    "panic_solver",
    "startup",
    "rationing",
    "shopping",
    "storage",
    "inventory",
    "town",
    "town_solver",
    "calibrate",
    "scanner",
    "msvar",
    "montecarlo",
    "baseline",
)

if __name__ == "__main__":
    memory = psutil.virtual_memory().total / 1e9
    print(f"{psutil.cpu_count()} cores, {memory:.0f} GB, Python {platform.python_version()}")
    failures = 0
    for subject in sys.argv[1:] or SUBJECTS:
        print(f"\n{subject}", flush=True)
        failures += subprocess.run([sys.executable, "-m", f"benchmarks.{subject}"]).returncode != 0
    sys.exit(failures)
