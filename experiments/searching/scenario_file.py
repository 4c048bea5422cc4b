"""The scenario that a search found, as `scenario.toml` in its run folder."""

import os
import textwrap
from pathlib import Path

from experiments.jobs import RunOptions
from experiments.output.findings import Outcome
from experiments.output.tables import atomic
from experiments.scenario_files.loading import load_scenario
from experiments.scenario_files.printing import scenario_text
from experiments.searching.free_keys import FreeKeys
from stockout.errors import InputError

FILE = "scenario.toml"
_HEADING = "# Written by stockout"


def check_not_taken(options: RunOptions) -> None:
    """Refuse a folder whose scenario.toml is the user's own."""
    out = options.get("out")
    if isinstance(out, str | os.PathLike) and not options.get("force"):
        path = Path(os.path.expanduser(out), FILE)  # noqa: PTH111 (Path's own may raise)
        if path.is_file() and not path.read_bytes().startswith(_HEADING.encode()):
            raise InputError(
                f"{path} is no part of this run; choose another --out, or replace it with --force"
            )


def found_scenario(free: FreeKeys, values: dict[str, float], label: str) -> dict[str, object]:
    """The scenario with these values, in the form that `results["scenario"]` has."""
    title = f"{free.base.title or free.base.model} ({label})"
    return load_scenario(free.base, {**values, "title": title}).model_dump()


def write_scenario(outcome: Outcome, free: FreeKeys) -> None:
    """Store `results["scenario"]`, under a comment that says where it came from."""
    if outcome.folder is None:
        return
    keys = ", ".join(key.name for key in free.keys)
    about = "".join(x if x.isprintable() else " " for x in f"Free: {keys}. {outcome.summary[0]}")
    lines = [f"{_HEADING} {outcome.command}.", *(f"# {x}" for x in textwrap.wrap(about, 98))]
    lines.append(scenario_text(type(free.base)(**outcome.results["scenario"])))
    with atomic(outcome.folder / FILE) as scratch:
        scratch.write_text("\n".join(lines), encoding="utf-8", errors="replace")
