"""The points of a sweep: every combination of the values, each a checked scenario."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from experiments.output.findings import plain
from experiments.scenario_files.loading import load_scenario, parse_value
from stockout import InputError
from stockout.settings import BaseScenario

MAX_POINTS = 100_000


@dataclass(frozen=True)
class Point:
    """The varied keys' values as the scenario holds them, and that scenario."""

    values: dict[str, Any]
    scenario: BaseScenario

    @property
    def name(self) -> str:
        return describe(self.values)


def as_text(value: Any) -> str:
    """A value as it could be typed after --vary, with every digit."""
    if isinstance(value, dict):
        pairs = (f"{k}={json.dumps(v)}" for k, v in value.items() if v is not None)
        return "{" + ", ".join(pairs) + "}"
    if value is None or isinstance(value, str):
        return value or "none"
    return json.dumps(value, default=str).removesuffix(".0")


def describe(values: Mapping[str, Any]) -> str:
    """As in "shock.start=1, shock.end=4"."""
    return ", ".join(f"{key}={as_text(value)}" for key, value in values.items())


def parse_vary(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Turn `table.key=a,b,c` strings into lists of values."""
    vary: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        items = _split(text)
        if not (equals and key and all(items)):
            raise InputError(f"--vary {assignment}: write it as table.key=A,B,...")
        if key in vary:
            raise InputError(f"--vary {key} is given twice; list all its values in one flag")
        vary[key] = [parse_value(item) for item in items]
    return vary


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and depth == 0:
            items.append("")
            continue
        else:
            depth += (character in "[{") - (character in "]}")
        items[-1] += character
    return [item.strip() for item in items]


def build_points(base: BaseScenario, vary: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Every point, the last key changing fastest; one that is bad input refuses them all."""
    axes = _axes(vary)
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"vary: {count:,} points are over the limit of {MAX_POINTS:,}; use fewer")
    points: dict[str, Point] = {}
    for values in itertools.product(*axes.values()):
        point = _point(base, dict(zip(axes, values, strict=True)))
        if points.setdefault(point.name, point) is not point:
            raise InputError(f"vary: the point {point.name} comes twice; list each value once")
    return list(points.values())


def _axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not (isinstance(vary, Mapping) and vary and all(isinstance(key, str) for key in vary)):
        raise InputError('vary must map keys to their values, as in {"shock.start": [0, 1]}')
    axes = {}
    for key, values in vary.items():
        if key in ("model", "title", "format"):
            raise InputError(f"vary: {key} is not a parameter; vary a key such as table.key")
        for inner in (other for other in vary if other.startswith(f"{key}.")):
            raise InputError(f"vary: {inner} is part of {key}; vary only one of them")
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
        axes[key] = list(itertools.islice(values, MAX_POINTS + 1)) if is_list else []
        if not axes[key]:
            raise InputError(f"vary: {key} needs a list of values, but has {values!r}")
    return {key: [_native(value) for value in values] for key, values in axes.items()}


def _native(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _point(base: BaseScenario, values: dict[str, Any]) -> Point:
    try:
        scenario = _load(base, values)
    except InputError as error:
        raise InputError(f"at {describe(values)}: {error}") from None
    held = {}
    for key in values:
        value: Any = scenario.model_dump()
        for part in key.split("."):
            value = value[part]
        held[key] = plain(value)
    return Point(held, scenario)


def _load(base: BaseScenario, values: dict[str, Any]) -> BaseScenario:
    """TOML has no null, so the word "none" leaves out an optional key or table."""
    if absent := {key: None for key, v in values.items() if isinstance(v, str) and v == "none"}:
        with suppress(InputError):
            return load_scenario(base, values | absent)
    return load_scenario(base, values)
