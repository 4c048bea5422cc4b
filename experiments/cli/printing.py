"""What a command prints."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from experiments.cli.messages import printable, tell
from experiments.output.findings import Outcome
from experiments.output.values import cell

FORMAT = 1
_MAX_ROWS = 40
_PROSE_WIDTH = 44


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
        if len(table) > _MAX_ROWS and name != outcome.shown[0]:
            print(f"\nThe {len(table):,} rows of '{name}' are in the run folder.")
            continue
        print_table(list(table.columns), table.head(_MAX_ROWS).itertuples(index=False))
        if len(table) > _MAX_ROWS:
            print(f" ... and {len(table) - _MAX_ROWS:,} more rows in the table '{name}'")


def print_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table that wraps its prose but never cuts a name or a number short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    values = [list(row) for row in rows]
    texts = [[printable(cell(value, 4)) for value in row] for row in values]
    table, total = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0)), 0
    for number, name in enumerate(printable(str(name)).replace("_", " ") for name in header):
        column = [row[number] for row in texts]
        longest_word = max(map(len, " ".join([name, *column]).split()), default=1)
        width = max(longest_word, min(max(map(len, column), default=0), _PROSE_WIDTH))
        is_text = any(isinstance(row[number], str) for row in values)
        table.add_column(name, justify="left" if is_text else "right", width=width)
        total += width + 2
    for row in texts:
        table.add_row(*row)
    print()
    Console(markup=False, highlight=False, emoji=False, width=total + 2).print(table)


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
