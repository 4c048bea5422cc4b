"""The points of a sweep, each a checked scenario: every combination of values, or a table."""

import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from experiments.output.values import plain
from experiments.scenario_files.loading import load_scenario, parse_value
from stockout.errors import InputError, suggest
from stockout.settings import BaseScenario

MAX_POINTS = 100_000
_BLANK = object()  # an empty cell, which leaves the scenario's own value
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")
_RULE_KEY = re.compile(r"rules\.(?:parameters\.)?(.*)")


@dataclass(frozen=True)
class Point:
    """The varied keys' values as the scenario holds them, that scenario, and the user's rules."""

    values: dict[str, Any]
    scenario: BaseScenario
    rules: Any = None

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


def build_points(
    base: BaseScenario, vary: Mapping[str, Iterable[Any]] | None, table: Any, rules: Any
) -> list[Point]:
    """Each row of `table` at every combination of `vary`, the last key changing fastest.

    A point that is bad input refuses them all.
    """
    axes = {} if vary is None and table is not None else _axes(vary)
    rows = [{}] if table is None else _rows(table)
    keys = [*dict.fromkeys(key for row in rows for key in row), *axes]
    source = "vary" if table is None else "points"
    _check_keys(keys, source)
    if (count := len(rows) * math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(
            f"{source}: {count:,} points are over the limit of {MAX_POINTS:,}; use fewer"
        )
    points: dict[str, Point] = {}
    for row, *values in itertools.product(rows, *axes.values()):
        given = {key: value for key, value in row.items() if value is not _BLANK}
        point = _point(base, keys, given | dict(zip(axes, values, strict=True)), rules)
        if points.setdefault(point.name, point) is not point:
            raise InputError(f"{source}: the point {point.name} comes twice; list each value once")
    return list(points.values())


def _check_keys(keys: list[str], source: str) -> None:
    for key in keys:
        if key in ("model", "format") or (key, source) == ("title", "vary"):
            raise InputError(f"{source}: {key} is not a parameter; vary a key such as table.key")
        if keys.count(key) > 1:
            raise InputError(f"{key} is a column of the points, and is also varied; keep one")
        for inner in (other for other in keys if other.startswith(f"{key}.")):
            raise InputError(f"{source}: {inner} is part of {key}; vary only one of them")


def _rows(table: Any) -> list[dict[str, Any]]:
    """The points of a file, a DataFrame or a list of dicts."""
    if isinstance(table, str | os.PathLike | pd.DataFrame):
        rows = _read_rows(table)
    else:
        rows = list(table) if isinstance(table, Iterable) else []
    are_rows = all(isinstance(r, Mapping) and all(isinstance(k, str) for k in r) for r in rows)
    if not (are_rows and any(rows)):
        raise InputError(
            "points must be a file, a DataFrame or a list of dicts, with a row for each point and "
            "a column for each key, such as shock.start"
        )
    return [{key: _native(value) for key, value in row.items()} for row in rows]


def _read_rows(source: Any) -> list[dict[str, Any]]:
    from empirics.reading import read_table

    table, columns = read_table(source), {}
    for name in table.frame.columns:
        values = [_cell(cell, name == "title") for cell in table.frame[name]]
        if all(value is _BLANK for value in values):  # as after a separator that ends each line
            continue
        # The reader knows the file's decimal mark, and names the row of what is not a number.
        places = [n for n, v in enumerate(values) if isinstance(v, str) and _NUMBER.fullmatch(v)]
        if name != "title" and places:
            for place, number in zip(places, table.take(places).numbers(name), strict=True):
                values[place] = int(number) if number.is_integer() else float(number)
        columns[name.strip().lower() if "rules." not in name else name.strip()] = values
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _cell(cell: Any, is_text: bool) -> Any:
    if not isinstance(cell, str):
        return _BLANK if pd.isna(cell) is True else cell
    if not (text := cell.strip()):
        return _BLANK
    if is_text or _NUMBER.fullmatch(text):
        return text
    return parse_value(text.lower() if text.lower() in ("true", "false", "none") else text)


def _axes(vary: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    if not (isinstance(vary, Mapping) and vary and all(isinstance(key, str) for key in vary)):
        raise InputError(
            'vary must map keys to their values, as in {"shock.start": [0, 1]}; or give points'
        )
    axes = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
        axes[key] = list(itertools.islice(values, MAX_POINTS + 1)) if is_list else []
        if not axes[key]:
            raise InputError(f"vary: {key} needs a list of values, but has {values!r}")
    return {key: [_native(value) for value in values] for key, values in axes.items()}


def _native(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _point(base: BaseScenario, keys: list[str], values: dict[str, Any], rules: Any) -> Point:
    parameters = {key: found[1] for key in keys if (found := _RULE_KEY.fullmatch(key))}
    try:
        scenario = _load(base, {k: v for k, v in values.items() if k not in parameters})
        if parameters:
            changes = {name: values.get(key, _BLANK) for key, name in parameters.items()}
            rules = _with_parameters(rules, changes)
    except InputError as error:
        raise InputError(f"at {describe(values)}: {error}") from None
    held, dump = {}, scenario.model_dump()
    for key in keys:
        value: Any = dump
        for part in key.split(".") if key not in parameters else ():
            value = value and value[part]
        held[key] = plain(rules.parameters[parameters[key]] if key in parameters else value)
    return Point(held, scenario, rules)


def _with_parameters(rules: Any, changes: dict[str, Any]) -> Any:
    if rules is None:
        raise InputError("a key under rules is a parameter of your own rules; give those too")
    for name in changes.keys() - rules.parameters.keys():
        advice = suggest(name, rules.parameters) if rules.parameters else "they have none"
        raise InputError(f"the rules have no parameter '{name}'; {advice}")
    given = {name: value for name, value in changes.items() if value is not _BLANK}
    return rules.replace(parameters={**rules.parameters, **given})


def _load(base: BaseScenario, values: dict[str, Any]) -> BaseScenario:
    """TOML has no null, so the word "none" leaves out an optional key or table."""
    if absent := {key: None for key, v in values.items() if isinstance(v, str) and v == "none"}:
        with suppress(InputError):
            return load_scenario(base, values | absent)
    return load_scenario(base, values)
