"""An outcome as HTML: its self-contained report, and what a notebook shows."""

import base64
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from experiments.output.drawing import make_figure, png, whole_and_parts
from experiments.output.explorer import explorer_data
from experiments.output.values import cell

if TYPE_CHECKING:
    from experiments.output.findings import Outcome

_MAX_ROWS, _MAX_NOTEBOOK_ROWS, _MAX_NOTEBOOK_CHARTS = 600, 40, 8


def write_report(outcome: "Outcome", folder: Path) -> None:
    """Write `report.html` and `figures/*.png` into `folder`."""
    sections: list[dict[str, Any]] = []
    for chart in outcome.charts:
        (folder / "figures").mkdir(exist_ok=True)
        whole, *parts = whole_and_parts(make_figure(chart.panels, outcome.tables))
        (folder / "figures" / f"{chart.name}.png").write_bytes(whole)
        # One image a panel, so that a phone stacks them at a readable size.
        if len(parts) == 1:
            parts = [png(make_figure(chart.panels, outcome.tables, 4.2))]
        images = [(panel.title, part) for panel, part in zip(chart.panels, parts, strict=True)]
        sections.append({"chart": chart, "images": images})
    inputs = json.dumps(outcome.inputs, indent=2, ensure_ascii=False)
    extras = {"inputs": inputs, "explorer": explorer_data(outcome.results, outcome.tables)}
    page = _render("report.html", outcome, sections=sections, max_rows=_MAX_ROWS, **extras)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def notebook_html(outcome: "Outcome") -> str:
    """The report's body, with no script and no style that could reach the rest of the page."""
    drawn, others = outcome.charts[:_MAX_NOTEBOOK_CHARTS], outcome.charts[_MAX_NOTEBOOK_CHARTS:]
    sections = [
        {"chart": chart, "images": [("", png(make_figure(chart.panels, outcome.tables), 100))]}
        for chart in drawn
    ]
    rows = _MAX_NOTEBOOK_ROWS
    return _render("notebook.html", outcome, sections=sections, max_rows=rows, others=others)


def _render(template: str, outcome: "Outcome", **values: Any) -> str:
    pages = jinja2.Environment(loader=jinja2.PackageLoader("experiments.output"), autoescape=True)
    pages.filters |= {"cell": cell, "base64": lambda image: base64.b64encode(image).decode()}
    return pages.get_template(template).render(outcome=outcome, **values)
