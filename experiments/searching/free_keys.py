"""The keys that a search may move. A point gives each a place from 0 (low) to 1 (high)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

import numpy as np

from experiments.scenario_files.loading import load_scenario
from stockout.arrays import Floats
from stockout.errors import InputError
from stockout.settings import BaseScenario, Settings, SettingsError

Bounds = Mapping[str, tuple[float, float]]

MAX_KEYS = 20
AT_BOUND = 0.005  # a place this near 0 or 1 counts as on the bound


@dataclass(frozen=True)
class FreeKey:
    """A dotted key and its bounds."""

    name: str
    low: float
    high: float
    is_whole: bool

    @property
    def is_logarithmic(self) -> bool:
        """Bounds a factor of ten apart would otherwise leave the small values unexplored."""
        return not self.is_whole and 0 < 10 * self.low <= self.high

    def value(self, place: float) -> float:
        if self.is_logarithmic:
            value = self.low * (self.high / self.low) ** place
        else:
            value = self.low + place * (self.high - self.low)
        value = min(max(float(f"{value:.10g}"), self.low), self.high)
        return round(value) if self.is_whole else value

    def place(self, value: float) -> float:
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def step(self, size: float) -> float:
        """A move of `size` places, or for a count the nearest whole move that is not 0."""
        span = self.high - self.low
        return max(round(size * span), 1) / span if self.is_whole else size


class FreeKeys:
    """A scenario, and the keys of it that are free."""

    def __init__(self, base: BaseScenario, bounds: Bounds) -> None:
        if not (isinstance(bounds, Mapping) and 1 <= len(bounds) <= MAX_KEYS):
            raise InputError(
                f'free must give 1 to {MAX_KEYS} keys their bounds, as in {{"tax.rate": (0, 0.2)}}'
            )
        self.base = base
        self.keys = [_checked(base, str(name), ends) for name, ends in bounds.items()]

    def __len__(self) -> int:
        return len(self.keys)

    def identity(self) -> list[list[Any]]:
        return [[key.name, key.low, key.high] for key in self.keys]

    def values(self, point: Floats) -> dict[str, float]:
        return {key.name: key.value(x) for key, x in zip(self.keys, point, strict=True)}

    def scenario(self, point: Floats) -> BaseScenario:
        return load_scenario(self.base, self.values(point))

    def rounded(self, point: Floats) -> Floats:
        """The point within the bounds, with every count on a whole number."""
        pairs = zip(self.keys, np.clip(point, 0, 1), strict=True)
        return np.array([key.place(key.value(x)) if key.is_whole else x for key, x in pairs])

    def moved(self, point: Floats, index: int, place: float) -> Floats:
        return self.rounded(np.where(np.arange(len(self)) == index, place, point))

    def at_bounds(self, point: Floats) -> list[str]:
        pairs = zip(self.keys, point, strict=True)
        return [key.name for key, x in pairs if min(x, 1 - x) <= AT_BOUND]

    def given(self) -> list[Any]:
        """The keys' values in the scenario itself; None for a key or table that it leaves out."""
        values = []
        for key in self.keys:
            value: Any = self.base
            for part in key.name.split("."):
                value = getattr(value, part, None)
            values.append(value)
        return values

    def fixed_tables(self) -> list[str]:
        """The optional tables that the scenario has, and in which no key is free."""
        freed = {key.name.split(".")[0] for key in self.keys}
        return [
            name
            for name, field in type(self.base).model_fields.items()
            if field.default is None and name not in freed
            if isinstance(getattr(self.base, name), Settings)
        ]

    def added_tables(self, point: Floats) -> list[str]:
        """A sentence for each table that only a free key brings into the scenario."""
        names, sentences = [key.name for key in self.keys], []
        for table in dict.fromkeys(name.split(".")[0] for name in names if "." in name):
            if getattr(self.base, table) is None:
                values = self.scenario(point).model_dump()[table]
                rest = [f"{k}={v}" for k, v in values.items() if f"{table}.{k}" not in names]
                opening = f"The scenario has no [{table}], so its other keys take their defaults"
                sentences += [f"{opening}: {', '.join(rest)}."] * bool(rest)
        return sentences


def parse_free(assignments: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Turn `table.key=low..high` strings into bounds."""
    bounds = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        try:
            low, high = map(float, text.split(".."))
        except ValueError:
            key = ""
        if not key or "..." in text:  # 0...5 could end at 5 or at .5
            raise InputError(f"--free {assignment}: write it as table.key=LOW..HIGH, like 0..0.5")
        if key in bounds:
            raise InputError(f"--free {key} is given twice; give each key one range")
        bounds[key] = low, high
    return bounds


def _checked(base: BaseScenario, name: str, ends: Any) -> FreeKey:
    try:
        low, high = ends
    except (TypeError, ValueError):
        low = high = None
    if not all(isinstance(x, Real) and math.isfinite(x) for x in (low, high)):
        raise InputError(f"free: {name} needs two finite bounds (low, high), but has {ends!r}")
    low, high = float(low), float(high)
    if low > high:
        raise InputError(f"free: the bounds of {name} are reversed; write {high:g}..{low:g}")
    if low == high:
        raise InputError(f"free: {name} has no room to move; fix it with --set {name}={low:g}")
    key = FreeKey(name, low, high, _number_type(base, name) is int)
    for value in (low, high):
        change: Any = value
        for part in reversed(name.split(".")):
            change = {part: change}
        try:
            base.replace(**change)
        except SettingsError as error:
            # A clash with another key, such as dates out of order, rules out only some points.
            for cause in (cause for place, cause in error.problems if place == name):
                raise InputError(f"free: a bound of {name} {cause}; change that bound") from None
    return key


def _number_type(base: BaseScenario, name: str) -> type:
    kinds: list[Any] = [type(base)]
    for part in name.split("."):
        fields: Any = next(
            (kind.model_fields for kind in kinds if hasattr(kind, "model_fields")), {}
        )
        if part not in fields:
            load_scenario(base, {name: 1})  # its error suggests the nearest key
            kinds = []
            break
        kinds = _alternatives(fields[part].annotation)
    for kind in (float, int):
        if kind in kinds:
            return kind
    raise InputError(f"free: {name} is not a single number; compare its values with sweep")


def _alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, looking through unions and `Annotated`."""
    if getattr(annotation, "__origin__", None) in (tuple, list, dict):
        return []
    return [annotation, *(kind for part in get_args(annotation) for kind in _alternatives(part))]
