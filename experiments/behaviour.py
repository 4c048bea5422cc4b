"""Users' own rules and subclasses, on their way into a command."""

import importlib
import os
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from abm.population import Engine
from experiments.jobs import RunOptions
from experiments.models.adapter import Adapter
from experiments.models.registry import MODELS, adapter_for
from stockout import InputError
from stockout.code_keys import code_key


class AgentOptions(RunOptions, total=False):
    """What commands that simulate accept besides `RunOptions`."""

    rules: Any  # the model's `Rules`, or a Python file
    shopper: type | None
    store: type | None
    retailer: type | None
    firm: type | None
    trader: type | None
    storer: type | None


_NAMES = sorted(AgentOptions.__annotations__.keys() - RunOptions.__annotations__.keys())


def choose_agents(
    model: str, engine: Engine | None, options: Any
) -> tuple[Adapter[Any, Any], Engine, dict[str, str]]:
    """Take rules and subclasses out of `options`.

    Returns an adapter that carries them, the engine to use, and their part of the run's identity.
    """
    adapter = adapter_for(model)
    given = {name: value for name in _NAMES if (value := options.pop(name, None)) is not None}
    if isinstance(file := given.get("rules"), str | os.PathLike):
        del given["rules"]
        given = _read_rules(Path(file).expanduser(), adapter, model) | given
    if not given:
        return adapter, "fast" if engine is None else engine, {}
    adapter, subclasses = adapter.with_behaviour(**given), given.keys() - {"rules"}
    if engine is None:
        engine = "simpy" if subclasses else "fast"
    return adapter, engine, {"behaviour": code_key(given)}


def _read_rules(file: Path, adapter: Adapter[Any, Any], model: str) -> dict[str, Any]:
    """A file's variable `rules`, or else its functions with rules' names; and its subclasses."""
    if not adapter.behaviours:
        raise InputError(f"rules: the {model} model takes no rules or subclasses")
    names, found = _run(file), {}
    agents = importlib.import_module(f"abm.{model}") if model in MODELS else None
    for role in adapter.behaviours:
        base = getattr(agents, role.title(), None)
        if role in names and (role == "rules" or isinstance(names[role], type)):
            found[role] = names[role]
        elif role == "rules" and base:
            if functions := {name: names[name] for name in base.NAMES if name in names}:
                found[role] = base(**functions, parameters=names.get("parameters", {}))
        elif base:
            found |= _subclass(file, names, role, base)
    if not found:
        known = getattr(getattr(agents, "Rules", None), "NAMES", ())
        functions_too = f"a function named {', '.join(known)}; " if known else ""
        raise InputError(
            f"{file} changes nothing in the {model} model. It must define one of these: "
            f"{functions_too}a variable named {', '.join(adapter.behaviours)}"
        )
    return found


def _subclass(file: Path, names: dict[str, Any], role: str, base: type) -> dict[str, type]:
    kinds = {kind for kind in names.values() if isinstance(kind, type) and issubclass(kind, base)}
    own = [kind for kind in kinds - {base} if kind.__module__ == names["__name__"]]
    if len(own) > 1:
        raise InputError(
            f"{file} has {len(own)} subclasses of {base.__name__}; "
            f"choose one with a line such as {role} = {min(kind.__name__ for kind in own)}"
        )
    return {role: own[0]} if own else {}


def _run(file: Path) -> dict[str, Any]:
    if not file.is_file():
        raise InputError(f"rules: {file}: no such file")
    path = str(file.resolve())
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the modules beside it, which a rule may import as it runs
    try:
        return runpy.run_path(path, run_name="users_rules")
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        place = f"{file}, line {line}" if line else file
        cause = getattr(error, "msg", None) or error
        raise InputError(f"{place}: {type(error).__name__}: {cause}") from None
