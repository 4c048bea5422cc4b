"""The checks that every `simulate` makes before it starts."""

import math
import numbers
from typing import Literal, get_args

from stockout.errors import InputError, suggest
from stockout.memory import require_memory

Engine = Literal["fast", "simpy"]

MAX_AGENTS = 2_000_000_000


def check_count(value: float, name: str, *, least: int = 1, most: int = 2**63 - 1) -> int:
    """Return `value` as an integer (1e6 is fine), or say why it is not a usable count."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < math.inf and value == int(value)):
        raise InputError(f"{name} must be a whole number, but is {value!r}")
    if value < least:
        raise InputError(f"{name} must be at least {least:,}, but is {int(value):,}")
    if value > most:
        raise InputError(f"{name} must be at most {most:,}, but is {int(value):,}")
    return int(value)


def check_run(
    agents: float, seed: int, replication: int, engine: str = "fast", *, bytes_per_agent: float
) -> int:
    """Check the arguments that all simulators share, and return `agents` as an integer."""
    count = check_count(agents, "agents", most=MAX_AGENTS)
    for name, value in (("seed", seed), ("replication", replication)):
        if isinstance(value, float):  # 1.0 and 1 would key different streams
            raise InputError(f"{name} must be an integer, but is {value!r}")
        check_count(value, name, least=0)
    if engine not in get_args(Engine):
        raise InputError(f"unknown engine '{engine}'; {suggest(engine, get_args(Engine))}")
    require_memory(count * bytes_per_agent, f"a population of {count:,}", "use fewer agents")
    return count


def choose_engine(engine: Engine | None, **classes: tuple[object, type]) -> Engine:
    """The engine asked for, or else the fastest that runs each argument's (given, base) class."""
    for name, (given, base) in classes.items():
        if not (isinstance(given, type) and issubclass(given, base)):
            public = f"{base.__module__.rpartition('.')[0]}.{base.__name__}"
            raise InputError(f"{name} must be a subclass of {public}, not {given!r}")
    is_custom = any(given is not base for given, base in classes.values())
    if is_custom and engine == "fast":
        raise InputError("the compiled engine cannot run a subclass; use engine='simpy'")
    return engine or ("simpy" if is_custom else "fast")


def require_fast_engine(model: str, engine: Engine | None, events: bool = False) -> None:
    """Refuse what a model that ticks in periods does not have."""
    if engine == "simpy":
        raise InputError(f"the {model} model ticks in periods and has no simpy engine; use 'fast'")
    if events:
        raise InputError(f"the {model} model ticks in periods and has no event log; use its series")
