"""The shape of the source, and how little the front door imports."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

from stockout.shadowing import PACKAGES

ROOT = Path(__file__).parents[1]
SOURCES = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]


def nodes(files, kinds):
    for file in files:
        tree = ast.parse(file.read_text(encoding="utf-8"))
        yield from ((file, node) for node in ast.walk(tree) if isinstance(node, kinds))


def test_imports_form_no_circle():
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200


def test_an_init_only_exports():
    inits = [file for file in SOURCES if file.name == "__init__.py"]
    assert [str(file) for file, _ in nodes(inits, ast.FunctionDef | ast.ClassDef)] == []


def test_our_modules_are_imported_under_their_own_names():
    renamed = [
        f"{file}: {alias.name} as {alias.asname}"
        for file, node in nodes(SOURCES, ast.ImportFrom)
        for alias in node.names
        if alias.asname and ROOT.joinpath(*node.module.split("."), f"{alias.name}.py").exists()
    ]
    assert renamed == []


@pytest.mark.parametrize("words", [("-c", "import stockout"), ("-m", "stockout", "--help")])
def test_the_import_and_help_load_no_slow_library(words):
    command = [sys.executable, "-X", "importtime", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "stockout" in loaded
    assert not loaded & {"numpy", "pandas", "pydantic", "numba", "matplotlib", "rich"}
