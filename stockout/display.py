"""How results look in a notebook."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from html import escape
from numbers import Real
from typing import Any

from stockout.arguments import public_name


class Displayed:
    """Shows as a table: of `results()`, unless a subclass overrides `_table`."""

    def _table(self) -> Any:
        """What is shown: a mapping of results, or a DataFrame."""
        return self.results()  # type: ignore[attr-defined]

    def _repr_html_(self) -> str:
        shown, title = self._table(), public_name(type(self))
        if isinstance(shown, Mapping):
            return html_table(title, ("result", "value"), flattened(shown))
        return f"<p><b>{escape(title)}</b></p>{shown.to_html(max_rows=60)}"


def flattened(values: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested values under dotted names, without those that are None."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name}", value


def html_table(title: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table in which users' text stays text."""

    def row(tag: str, values: Iterable[Any]) -> str:
        texts = (
            f"{value:.6g}" if isinstance(value, Real) and not isinstance(value, int) else str(value)
            for value in values
        )
        cells = (f'<{tag} style="text-align:left">{escape(text)}</{tag}>' for text in texts)
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(row("td", values) for values in rows)
    return f"<table><caption>{escape(title)}</caption>{row('th', header)}{body}</table>"


def in_notebook() -> bool:
    """Whether this runs in a Jupyter kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def progress_html(label: str, done: float, total: float, status: str) -> str:
    """A progress bar."""
    return f'{escape(label)} <progress value="{done}" max="{total or 1}"></progress> {status}'


def notebook_progress(label: str) -> Callable[[int, int], None] | None:
    """In a notebook, a function of (done, total) that shows a bar once a second has passed."""
    if not in_notebook():
        return None
    from IPython.display import DisplayHandle

    handle, started, is_shown = DisplayHandle(), time.monotonic(), False

    def show(done: int, total: int) -> None:
        nonlocal is_shown
        if is_shown or time.monotonic() - started > 1:
            bar = progress_html(label, done, total, f"{done:,} of {total:,}") * (done < total)
            (handle.update if is_shown else handle.display)({"text/html": bar}, raw=True)
            is_shown = True

    return show
