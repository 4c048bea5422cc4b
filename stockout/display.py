"""How results look in a notebook."""

from collections.abc import Iterable, Iterator, Mapping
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
