"""Write a run's figures and its self-contained HTML report."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from experiments.output.drawing import draw
from experiments.output.findings import Outcome, cell

_MAX_ROWS = 600


def write_report(outcome: Outcome, folder: Path) -> None:
    """Write `report.html` and `figures/*.png` into `folder`."""
    sections: list[dict[str, Any]] = []
    for chart in outcome.charts:
        (folder / "figures").mkdir(exist_ok=True)
        width = 6.4 if len(chart.panels) == 1 else 4.2
        whole = draw(chart.panels, outcome.tables, width)
        (folder / "figures" / f"{chart.name}.png").write_bytes(whole)
        # One image a panel, so that a phone stacks them at a readable size.
        images = [
            (panel.title, base64.b64encode(draw([panel], outcome.tables)).decode())
            for panel in chart.panels
        ]
        sections.append({"chart": chart, "images": images})
    pages = jinja2.Environment(loader=jinja2.PackageLoader("experiments.output"), autoescape=True)
    pages.filters["cell"] = cell
    page = pages.get_template("report.html").render(
        outcome=outcome,
        sections=sections,
        max_rows=_MAX_ROWS,
        inputs=json.dumps(outcome.inputs, indent=2, ensure_ascii=False),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
