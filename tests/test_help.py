"""`help()` is enough: every public argument is documented, and the examples run."""

import doctest
import importlib
import inspect
import re

import pytest

from stockout.shadowing import PACKAGES

MODELS = ("panic", "rationing", "shopping", "storage", "inventory", "town")
ESTIMATORS = ("msvar", "cycles", "scanner", "time_use", "pass_through", "reading")
PUBLIC = [
    *("stockout", "experiments", "empirics", "abm.streams", "stockout.jit"),
    *(f"{package}.{model}" for package in ("equilibrium", "abm") for model in MODELS),
    *(f"empirics.{name}" for name in ESTIMATORS),
]


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def public_things(package):
    """The functions and classes in `__all__`, and those classes' methods."""
    module = importlib.import_module(package)
    for name in module.__all__:
        thing = getattr(module, name)
        if not (callable(thing) and is_ours(thing)):
            continue
        yield name, thing
        for method, member in inspect.getmembers_static(thing) if inspect.isclass(thing) else ():
            function = getattr(member, "__func__", getattr(member, "py_func", member))
            if inspect.isfunction(function) and is_ours(function) and not method.startswith("_"):
                yield f"{name}.{method}", getattr(thing, method)


def section(text, heading):
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=^\S[^\n]*\n-{{3,}}$|\Z)", text, re.M | re.S)
    return found[1] if found else ""


def faults(thing):
    text = inspect.getdoc(thing) or ""
    if not text or (inspect.isclass(thing) and text.startswith(f"{thing.__name__}(")):
        return ["no docstring"]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    if inspect.isclass(thing) and issubclass(thing, dict):
        arguments, returns = list(thing.__annotations__), None
    elif hasattr(thing, "model_fields"):
        arguments, returns = list(thing.model_fields), None
    else:
        signature = inspect.signature(getattr(thing, "py_func", thing))
        arguments, returns = list(signature.parameters), signature.return_annotation
    entries = re.findall(r"^(\S[^\n:]*).*\n +\S", section(text, "Parameters"), re.M)
    named = set(re.findall(r"\w+", " ".join(entries))) | {"self", "cls"}
    found = [f"argument {name}" for name in arguments if name not in named and name[0] != "_"]
    gives = not inspect.isclass(thing) and returns not in (None, "None")
    return found + ["no Returns"] * (gives and not section(text, "(?:Returns|Yields)"))


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_argument_is_documented(package):
    found = {name: faults(thing) for name, thing in public_things(package)}
    assert found
    assert {name: missing for name, missing in found.items() if missing} == {}


def test_that_check_can_fail():
    def half_documented(size: int, seed: int) -> int:
        """Mentions `seed` only in passing.

        Parameters
        ----------
        size : int
            How many.
        """

    assert faults(half_documented) == ["argument seed", "no Returns"]


def test_the_main_entry_points_have_examples():
    names = ["solve", "simulate", "verify", "sweep", "load_scenario", "MSVAR", "fit_scanner"]
    names = [f"stockout.{name}" for name in names]
    names += [f"equilibrium.{m}.solve" for m in MODELS] + [f"abm.{m}.simulate" for m in MODELS]
    for package, _, name in (name.rpartition(".") for name in names):
        assert ">>> " in getattr(importlib.import_module(package), name).__doc__, (package, name)


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {thing.__doc__: name for package in PUBLIC for name, thing in public_things(package)}
    texts[importlib.import_module("stockout").__doc__] = "stockout"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for text, name in texts.items():
        scope = {"__name__": "__main__"}
        runner.run(doctest.DocTestParser().get_doctest(text or "", scope, name, name, 0))
    assert runner.tries > 40
    assert runner.failures == 0
