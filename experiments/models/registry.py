"""Find a model's adapter: ours, one given to `register`, or an installed package's."""

from __future__ import annotations

import copy
import importlib
import re
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from stockout.errors import InputError, StockoutWarning, suggest

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

    from experiments.models.adapter import Adapter

MODELS = ("panic", "rationing", "shopping", "storage", "inventory", "town")

_Given = TypeVar("_Given")
_plug_ins: dict[str, Adapter[Any, Any]] = {}


def register(adapter: _Given) -> _Given:
    """Make a model of your own known to every command, until Python exits.

    An installed package lists its adapter under the entry point `stockout.models` instead, which
    the command line finds too.

    Parameters
    ----------
    adapter : Adapter, or a subclass of it
        The model's name is the default of `model` in its `scenario_type`. Registering a name again
        replaces the earlier adapter.

    Returns
    -------
    Adapter, or a subclass of it
        The argument, so that this can decorate a class.
    """
    name, checked = _checked(adapter)
    _plug_ins[name] = checked
    return adapter


def adapter_for(model: object) -> Adapter[Any, Any]:
    """Import one model's adapter, and no other's."""
    if model in MODELS:
        return importlib.import_module(f"experiments.models.{model}.adapter").ADAPTER
    if model not in (known := model_names()):
        raise InputError(
            f"model: unknown model {model!r}; {suggest(str(model), known)} "
            "(a model of your own must be installed, or given to stockout.register)"
        )
    if model not in _plug_ins:
        _plug_ins[str(model)] = _load(str(model))
    return _plug_ins[str(model)]


def model_names() -> list[str]:
    """Every model's name, ours first. No plug-in is imported."""
    return list(dict.fromkeys([*MODELS, *sorted({*_plug_ins, *_entry_points().names})]))


def plug_in_scenarios(wanted: str | None = None) -> dict[str, dict[str, Any]]:
    """The values of plug-ins' scenarios, by name: `<model>` and each `<model>-<variant>`.

    With `wanted`, import only a model that could have that name. Otherwise a plug-in that does not
    load is left out, with a warning.
    """
    found = {}
    for model in model_names()[len(MODELS) :]:
        if wanted is not None and not f"{wanted}-".startswith(f"{model}-"):
            continue
        try:
            adapter = adapter_for(model)
        except InputError as error:
            if wanted is not None:
                raise
            warnings.warn(str(error), StockoutWarning, stacklevel=2)
            continue
        title = adapter.scenario_type.model_fields["title"].default
        found[model] = {"model": model, "title": title}
        for variant, values in adapter.variants.items():
            found[f"{model}-{variant}"] = {**found[model], **copy.deepcopy(dict(values))}
    return found


@cache
def _entry_points() -> EntryPoints:
    from importlib.metadata import entry_points  # slow, and our own models never need it

    return entry_points(group="stockout.models")


def _load(model: str) -> Adapter[Any, Any]:
    entry, *others = _entry_points().select(name=model)
    if rivals := {other.value for other in others} - {entry.value}:
        raise InputError(f"both {entry.value} and {rivals.pop()} are installed as '{model}'")
    try:
        name, adapter = _checked(entry.load())
    except Exception as error:
        raise InputError(
            f"the plug-in '{model}' ({entry.value}) did not load: {type(error).__name__}: {error}"
        ) from error
    if name != model:
        raise InputError(f"the plug-in '{model}' holds the model '{name}'; give both one name")
    return adapter


def _checked(given: Any) -> tuple[str, Adapter[Any, Any]]:
    """A plug-in's name and an instance of its adapter, or what it lacks."""
    from experiments.models.adapter import Adapter
    from stockout.settings import BaseScenario

    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, Adapter):
        raise InputError(f"a model must be a subclass of stockout.Adapter, not {given!r:.80}")
    if lacking := sorted(kind.__abstractmethods__):
        raise InputError(f"{kind.__name__} must define {' and '.join(lacking)}")
    adapter = given() if given is kind else given
    scenario: Any = getattr(adapter, "scenario_type", None)
    if not (isinstance(scenario, type) and issubclass(scenario, BaseScenario)):
        raise InputError(
            f"{kind.__name__}.scenario_type must be a subclass of stockout.BaseScenario"
        )
    name = scenario.model_fields["model"].default
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w-]*", name)):
        raise InputError(f'{scenario.__name__} must name its model, as in model: str = "queue"')
    if name in MODELS:
        raise InputError(f"{scenario.__name__}: '{name}' is a built-in model; choose another name")
    return name, adapter
