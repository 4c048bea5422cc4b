"""What a command prints."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from experiments.cli.app import printable, tell
from experiments.findings import Outcome, cell

FORMAT = 1
_MAX_ROWS = 40


def show(outcome: Outcome, *, as_json: bool, quiet: bool) -> None:
    """Print one JSON object, or a few sentences and short tables."""
    folder = outcome.folder
    page = folder / "report.html" if folder and (folder / "report.html").exists() else None
    if outcome.results.get("passed") is False and (as_json or quiet):
        tell(outcome.summary[0])
    if as_json:
        keys = ("command", "version", "seed", "summary", "warnings", "results", "timing")
        record = {"format": FORMAT} | {key: getattr(outcome, key) for key in keys}
        paths = {"folder": folder and str(folder), "report": page and str(page)}
        print(json.dumps(record | paths, indent=1, allow_nan=False))
    elif not quiet:
        _show_to_person(outcome)
        print(printable(f"\nReport: {page}" if page else f"\nResults: {folder}"))


def _show_to_person(outcome: Outcome) -> None:
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    console.print(printable(outcome.title), style="bold", soft_wrap=True)
    for sentence in outcome.summary:
        print(printable(sentence))
    if headline := outcome.headline():
        print_table(("result", "value"), headline)
    for name in outcome.shown:
        table = outcome.tables[name]
        print_table(list(table.columns), table.head(_MAX_ROWS).itertuples(index=False))
        if len(table) > _MAX_ROWS:
            print(f" ... and {len(table) - _MAX_ROWS:,} more rows in the table '{name}'")


def print_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table that wraps its words but never cuts a number short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    names = [printable(str(name)).replace("_", " ") for name in header]
    values = [list(row) for row in rows]
    texts = [[printable(cell(value, 4)) for value in row] for row in values]
    table, narrowest = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True), 2
    for number, name in enumerate(names):
        words = " ".join([name, *(row[number] for row in texts)]).split()
        width = max(map(len, words), default=1)
        is_text = any(isinstance(row[number], str) for row in values)
        is_prose = any(len(row[number]) > 30 for row in texts)
        width = max(width, 30 if is_prose else max((len(row[number]) for row in texts), default=0))
        justify: Any = "left" if is_text else "right"
        table.add_column(name, justify=justify, width=None if is_prose else width, min_width=width)
        narrowest += width + 2
    for row in texts:
        table.add_row(*row)
    width = max(Console().width if sys.stdout.isatty() else 120, narrowest)
    print()
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


@contextmanager
def announcing_compilation(wanted: bool) -> Iterator[None]:
    """Say once why the first run is slow."""
    from numba.core import event

    class Announcer(event.Listener):
        pending = wanted

        def on_start(self, _: Any) -> None:
            if self.pending:
                self.pending = False
                tell("Compiling kernels; later runs load them from the cache.")

        def on_end(self, _: Any) -> None:
            """Nothing more to say."""

    with event.install_listener("numba:compile", Announcer()):
        yield
