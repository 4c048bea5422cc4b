"""Print a scenario as commented TOML."""

import itertools
import json
import typing
from collections.abc import Iterator
from typing import Any

from experiments.scenario_files.loading import FORMAT, ScenarioLike, built_in_files, load_scenario
from stockout.settings import Settings


def scenario_text(scenario: ScenarioLike) -> str:
    """Write a scenario as a TOML file to edit, with every key and its meaning.

    Parameters
    ----------
    scenario : str, path or Scenario
        A built-in name, a TOML file, or what `load_scenario` returned.

    Returns
    -------
    str
        The file's text. Tables and keys that are switched off are commented out.
    """
    chosen = load_scenario(scenario)
    lines: list[str] = []
    if isinstance(scenario, str) and (file := built_in_files().get(scenario)):
        source = file.read_text(encoding="utf-8").splitlines()
        lines += itertools.takewhile(lambda line: line.startswith("#"), source)
    lines += _table(type(chosen), dict(chosen), "")
    after_model = next(n for n, line in enumerate(lines, 1) if line.startswith("model ="))
    lines.insert(after_model, f"format = {FORMAT}")
    return "\n".join(lines) + "\n"


def _table(kind: type[Settings], values: dict[str, Any], prefix: str) -> Iterator[str]:
    tables = {}
    for key, field in kind.model_fields.items():
        options = (field.annotation, *typing.get_args(field.annotation))
        inner = [item for item in options if isinstance(item, type) and issubclass(item, Settings)]
        if inner:
            tables[key] = inner[0]
            continue
        value = values.get(key)
        line = f"# {key} = ..." if value is None else f"{key} = {_literal(value)}"
        yield f"{line:<34} # {field.description}" if field.description else line
    for key, table in tables.items():
        given = values.get(key)
        defaults = {n: f.default for n, f in table.model_fields.items() if not f.is_required()}
        body = _table(table, defaults if given is None else dict(given), f"{prefix}{key}.")
        yield ""
        for line in (f"[{prefix}{key}]", *body):
            yield f"# {line}" if given is None and line else line


def _literal(value: Any) -> str:
    """JSON's numbers, strings, booleans and lists are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
