import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stockout

CALLEE = "from stockout.jit import jit\n@jit\ndef inner():\n    return {}\n"
CALLER = (
    "from abm.callee import inner\nfrom stockout.jit import jit\n"
    "@jit\ndef outer():\n    return inner()\n"
)
PROBE = "from abm.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def install(tmp_path):
    root = tmp_path / "site"
    shutil.copytree(Path(stockout.__file__).parent, root / "stockout")
    (root / "abm").mkdir()
    for name, text in (("__init__", ""), ("callee", CALLEE.format(1)), ("caller", CALLER)):
        (root / "abm" / f"{name}.py").write_text(text)
    return root


def probe(root, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", PROBE]
    return subprocess.check_output(command, cwd=root, env=environment, text=True).split()


def test_kernels_are_cached_outside_the_install_and_never_stale(install, tmp_path):
    assert probe(install, tmp_path / "cache") == ["1", "0"]
    assert probe(install, tmp_path / "cache") == ["1", "1"]
    (install / "abm" / "callee.py").write_text(CALLEE.format(2))
    assert probe(install, tmp_path / "cache") == ["2", "0"]
    assert not list(install.rglob("*.nbi"))


def test_kernels_run_where_no_cache_can_be_written(install, tmp_path):
    (tmp_path / "file").touch()
    assert probe(install, tmp_path / "file" / "cache") == ["1", "0"]


def test_importing_compiles_nothing_and_help_imports_no_heavy_library():
    script = """
import importlib, pkgutil, sys
import experiments.cli
assert not {"numba", "numpy", "pandas", "pydantic", "rich"} & set(sys.modules), "slow start"
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    for name in ("equilibrium", "abm", "empirics"):
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, name + "."):
            importlib.import_module(module.name)
assert not recorder.buffer, "compiled on import"
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
