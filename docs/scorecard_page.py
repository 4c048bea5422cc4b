"""Write docs/scorecard.md. STOCKOUT_DATA names the folder of real data."""

import os
from pathlib import Path
from typing import Any

import stockout
from experiments.output.findings import Findings
from experiments.output.values import cell
from experiments.replication.scorecard import PAPERS

OPENING = """# Replication scorecard

Do the five papers' results hold when they are computed again? {tally}

{counts}

Each paper below opens with its main conclusions, which matter more than any count: claims differ
in weight, and one misprinted parameter can fail a whole table.

A claim is scored **as printed**, at the paper's own parameters, dates and headings, and beside that
**under a fit**: an assumption of ours, chosen after seeing the published figure or to fill a gap in
the paper. A fit shows what may have been run, and confirms nothing. A claim is *undetermined* if
the paper gives too little to compute it and our fit misses it. Another {uncounted} rows are shown
but not counted, whether they match or not:

| Kind | Why it is not counted |
| --- | --- |
| derived | It follows from other rows. |
| repeated | The same figure is counted in another row. |
| precision | It is the standard error, or an end of the interval, of a counted estimate. |
| own-test | The test is ours, not the paper's. |

Tolerances come from the published precision and the numerical error; each file in
`experiments/replication/published/` states its rule, and the rows that each conclusion rests on.
`make docs` generates this page from `stockout replicate --data DIR`, whose report also redraws the
papers' figures, and the tests fail if a verdict changes. [Data files](data-files.md) gives the
layout of `DIR`. To alter a replication, copy its script from `examples/replication/`.
"""
COLUMNS = ["id", "where", "what", "published", "as printed", "under a fit", "notes"]
WORDS = {"reproduced": "matches", "fitted": "matches", "not-reproduced": "misses"}


def markdown(header: list[str], rows: list[list[Any]]) -> str:
    """A table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        f"| {' | '.join(cell(x).replace('|', '/').replace('*', '&ast;') for x in row)} |"
        for row in lines
    )


def published(row: dict[str, Any]) -> str:
    """The paper's value, with the relation that ours must bear to it."""
    relation = {"equal": "", "above": "at least ", "below": "at most "}[row["relation"]]
    tolerance = f" ± {cell(row['tolerance'], 2)}" if row["tolerance"] else ""
    return relation + cell(row["published"], 6) + tolerance


def verdicts(row: dict[str, Any]) -> list[str]:
    """Our value and its verdict, as printed and under the fit."""

    def scored(value: Any, verdict: str) -> str:
        return f"{cell(value, 5) or 'no value'}: {WORDS[verdict]}"

    if row["verdict"] == "needs-data":
        return ["needs data", ""]
    is_fit = row["fit_id"] == row["id"]
    return [
        "not computable" if is_fit else scored(row["computed"], row["verdict"]),
        scored(row["fit_computed"], row["fit_verdict"]) if row["fit"] else "",
    ]


def section(paper: str, results: dict[str, Any]) -> list[str]:
    """A paper's conclusions, its claims, its other rows, and their notes, each listed once."""
    notes: dict[str, int] = {}

    def line(row: dict[str, Any]) -> list[Any]:
        own = [row["reason"]] if row["reason"] != row["fit"] else []
        own += [f"The fit: {row['fit']}", row["fit_reason"]] if row["fit_verdict"] else []
        numbers = [notes.setdefault(note, len(notes) + 1) for note in own if note]
        named = [row["id"], row["where"], row["what"], published(row)]
        return [*named, *verdicts(row), ", ".join(map(str, numbers))]

    rows, main = (
        [row for row in results[key] if row["paper"] == paper] for key in ("claims", "conclusions")
    )
    return [
        f"## {paper}: {PAPERS[paper]}",
        "\n".join(f"- {row['what']}: **{row['verdict']}**. {row['note']}".strip() for row in main),
        markdown(COLUMNS, [line(row) for row in rows if row["kind"] == "claim"]),
        "Shown, but not counted:",
        markdown([*COLUMNS, "kind"], [[*line(r), r["kind"]] for r in rows if r["kind"] != "claim"]),
        "\n".join(f"{n}. {note}".replace("*", "&ast;") for note, n in notes.items()),
    ]


def page(found: Findings) -> str:
    """The page for what `replicate` found."""
    counts = found.tables["verdicts"]
    opening = OPENING.format(
        tally=found.summary[0].replace(" (see --data)", " that we do not have"),
        counts=markdown(list(counts), counts.to_numpy().tolist()),
        uncounted=sum(row["kind"] != "claim" for row in found.results["claims"]),
    )
    parts = [opening, *(part for paper in PAPERS for part in section(paper, found.results))]
    return "\n\n".join(part.strip() for part in parts) + "\n"


def write() -> None:
    """Recompute every paper, and write the page."""
    outcome = stockout.replicate(data=os.environ["STOCKOUT_DATA"], progress=True)
    Path(__file__).with_name("scorecard.md").write_text(page(outcome), encoding="utf-8")


if __name__ == "__main__":
    write()
