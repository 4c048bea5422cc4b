import os
import runpy
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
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


def probe(root, cache, script=PROBE):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=root, env=environment, text=True).split()


def test_kernels_are_cached_outside_the_install_and_never_stale(install, tmp_path):
    assert probe(install, tmp_path / "cache") == ["1", "0"]
    assert probe(install, tmp_path / "cache") == ["1", "1"]
    (install / "abm" / "callee.py").write_text(CALLEE.format(2))
    assert probe(install, tmp_path / "cache") == ["2", "0"]
    assert not list(install.rglob("*.nbc"))


def test_kernels_run_where_no_cache_can_be_written(install, tmp_path):
    (tmp_path / "file").touch()
    assert probe(install, tmp_path / "file" / "cache") == ["1", "0"]


def test_a_damaged_file_is_replaced(install, tmp_path):
    probe(install, tmp_path / "cache")
    inner, outer = sorted((tmp_path / "cache").rglob("*.nbc"))
    inner.write_bytes(b"")
    data = bytearray(outer.read_bytes())
    data[len(data) // 2] ^= 1
    outer.write_bytes(data)
    assert probe(install, tmp_path / "cache") == ["1", "0"]
    assert probe(install, tmp_path / "cache") == ["1", "1"]
    assert inner.stat().st_size


@pytest.fixture
def users_kernel(tmp_path, monkeypatch):
    """Loads one module afresh each time, as another process would."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    text = "from stockout.jit import jit\n@jit\ndef scaled(x):\n    return FACTOR * x\n"
    (tmp_path / "mine.py").write_text(text)
    return lambda factor=2: runpy.run_path(str(tmp_path / "mine.py"), {"FACTOR": factor})["scaled"]


def test_a_users_kernel_is_not_frozen_with_an_old_global(users_kernel):
    kernels = [users_kernel(factor) for factor in (2, 3, 2)]
    assert [kernel(5) for kernel in kernels] == [10, 15, 10]
    assert [len(kernel.stats.cache_hits) for kernel in kernels] == [0, 0, 1]


def test_a_full_disk_means_compiling_without_a_cache(users_kernel, tmp_path):
    resource, kernel = pytest.importorskip("resource"), users_kernel()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        value = kernel(5)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert value == 10
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


@pytest.mark.slow
def test_many_processes_can_fill_one_cold_cache(install, tmp_path):
    (install / "abm" / "callee.py").write_text(CALLEE.format("x + x").replace("()", "(x)"))
    values = ["3", "0.25", "1j", "3"]

    def call(*values):
        shown = f"[inner(x) for x in [{','.join(values)}]], len(inner.stats.cache_hits)"
        return probe(install, tmp_path / "cache", f"from abm.callee import inner; print({shown})")

    with ThreadPoolExecutor(len(values)) as threads:
        assert [out[0] for out in threads.map(call, values)] == ["[6]", "[0.5]", "[2j]", "[6]"]
    assert call(*values) == ["[6,", "0.5,", "2j,", "6]", "3"]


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
