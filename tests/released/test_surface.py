"""Released names, arguments, flags and result keys remain.

`surface.txt` has a line for each public thing, with its parts. Add to it; never take away.
"""

import importlib
import inspect
import re
import shutil
from pathlib import Path

import pytest
import typer.main

from experiments.cli.program import app

HERE = Path(__file__).parent
LINES = (HERE / "surface.txt").read_text(encoding="utf-8").splitlines()
RELEASED = {name: parts.split() for name, parts in (line.split(" | ") for line in LINES)}
PANELS = {
    "sales.parquet": "simulate rationing --agents 400",
    "households.parquet": "simulate shopping --agents 2000",
    "economy.csv": "simulate inventory --agents 1000",
}


def starting(prefix):
    return [name.removeprefix(prefix) for name in RELEASED if name.startswith(prefix)]


def parts_of(thing):
    """`0=name` is a positional argument, `name=` one with a default, and `.name` an attribute."""
    parts = []
    if inspect.isclass(thing):
        ours = [base for base in thing.__mro__ if not base.__module__.startswith("pydantic")]
        ours = [base for base in ours if base.__module__ not in ("builtins", "abc", "typing")]
        names = {n for base in ours for n in (*vars(base), *inspect.get_annotations(base))}
        parts += [f".{name}" for name in sorted(names) if not name.startswith(("_", "model_"))]
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception | dict)):
        for place, argument in enumerate(inspect.signature(thing).parameters.values()):
            if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
                continue
            is_positional = argument.kind is argument.POSITIONAL_OR_KEYWORD
            parts.append(f"{place}={argument.name}" if is_positional else argument.name)
            parts += [f"{argument.name}="] * (argument.default is not argument.empty)
    return parts


def flags_of(words):
    command = typer.main.get_command(app)
    for word in words:
        command = command.commands[word]
    return [flag for item in command.params for flag in item.opts if flag.startswith("-")]


def result_keys(cli, command):
    shutil.copy(HERE / "format-1" / "run-folders" / "calibrate" / "tables" / "fit.csv", ".")
    for file, simulation in PANELS.items():
        if file in command:
            cli(*simulation.split(), "--panel", file, "--no-report")
    return list(cli(*command.split(), "--json", "--no-report").results)


def test_python_names_and_arguments_remain():
    for name in starting("python "):
        package, _, member = name.rpartition(".")
        module = importlib.import_module(package)
        assert member in module.__all__
        missing = set(RELEASED[f"python {name}"]) - {"-", *parts_of(getattr(module, member))}
        assert not missing, name


def test_every_documented_name_is_recorded():
    text = (HERE.parents[1] / "docs" / "api" / "names.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w.]+)` \| (.*) \|$", text, re.M)
    names = {f"{package}.{name}" for package, row in rows for name in re.findall(r"`(\w+)`", row)}
    assert names == set(starting("python "))


@pytest.mark.parametrize("command", starting("flags "))
def test_flags_remain(command):
    assert set(RELEASED[f"flags {command}"]) <= {"-", *flags_of(command.split())}


@pytest.mark.slow
@pytest.mark.parametrize("command", starting("results "))
def test_result_keys_remain(command, cli):
    assert set(RELEASED[f"results {command}"]) <= set(result_keys(cli, command))
