"""Recompute the papers' claims and score them."""

import hashlib
import importlib
from pathlib import Path
from typing import Unpack, get_args

import pandas as pd

from experiments.jobs import RunOptions, run_command
from experiments.montecarlo import Execution
from experiments.output.findings import Findings, Outcome
from experiments.output.progress import track
from experiments.replication.claims import Verdict, conclusions, score
from stockout.errors import InputError, suggest

PAPERS = {
    "panic": "Noda and Teramoto (2021)",
    "rationing": "Holden (2025)",
    "shopping": "Pytka (2017)",
    "storage": "Cretì and Villeneuve (2010)",
    "inventory": "Chen (2017)",
}
_DATA_SETS = ("scanner", "time_use", "psid", "us_macro")


def replicate(
    paper: str | None = None, *, data: str | Path | None = None, **options: Unpack[RunOptions]
) -> Outcome:
    """Recompute one paper's published claims, or all five's, and score each.

    Parameters
    ----------
    paper : str, optional
        panic, rationing, shopping, storage or inventory; by default all.
    data : str or Path, optional
        A folder with any of the subfolders scanner, time_use, psid and us_macro. Without it, claims
        about real data get the verdict "needs-data".
    **options
        Where to store the run; see `RunOptions`.

    Returns
    -------
    Outcome
        `results["conclusions"]` says whether each main conclusion holds. `results["claims"]` has a
        row for each published figure or statement, with its `verdict` as printed, its
        `fit_verdict`, and the `outcome` of both. `results["counts"]` counts the outcomes of the
        rows whose `kind` is "claim".
    """
    if paper is not None and paper not in PAPERS:
        raise InputError(f"unknown paper '{paper}'; {suggest(paper, PAPERS)}")
    chosen, folder = [paper] if paper else list(PAPERS), None if data is None else Path(data)

    def compute(execution: Execution) -> Findings:
        found, scores = Findings(), []
        for name in track(chosen, "Papers", execution.progress):
            ours = importlib.import_module(f"experiments.replication.papers.{name}").compute(folder)
            scores.append(score(name, ours.results))
            found += ours.figures(name, PAPERS[name])
            found.summary += [f"{PAPERS[name]}: {sentence}" for sentence in ours.summary]
        return tally(pd.concat(scores, ignore_index=True)) + found

    inputs = {"papers": chosen, "data": None if folder is None else _fingerprint(folder)}
    title = f"Replication scorecard: {PAPERS[paper] if paper else 'five papers'}"
    return run_command("replicate", paper or "all", inputs, compute, title=title, **options)


def _fingerprint(folder: Path) -> str:
    files = sorted(
        file for name in _DATA_SETS for file in folder.glob(f"{name}/*") if file.is_file()
    )
    if not files:
        raise InputError(
            f"--data {folder}: found no files in any of the subfolders {', '.join(_DATA_SETS)}"
        )
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as content:
            digest.update(file.name.encode() + hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def tally(rows: pd.DataFrame) -> Findings:
    """The conclusions, and the count of claims by outcome, from the rows of `score`."""
    papers, claims = rows["paper"].unique(), rows[rows["kind"] == "claim"]
    counts = pd.crosstab(claims["paper"], claims["outcome"])
    counts = counts.reindex(papers, columns=get_args(Verdict), fill_value=0)
    total = counts.sum()
    sentence = (
        f"Of {len(claims)} published claims, {total['reproduced']} are reproduced as printed, "
        f"{total['fitted']} only under a fit, and {total['not-reproduced']} are not reproduced"
    )
    rest = {"undetermined": "cannot be computed as printed and miss under our fit"}
    rest["needs-data"] = "need data (see --data)"
    sentence += "".join(f"; {total[key]} {words}" for key, words in rest.items() if total[key])
    main = pd.concat([conclusions(paper, rows[rows["paper"] == paper]) for paper in papers])
    numbers = ("published", "tolerance", "computed", "fit_computed")
    first = ["paper", "where", "what", "relation", *numbers[:3], "verdict", "fit_computed"]
    table = rows.astype(dict.fromkeys(numbers, float))
    tables = {
        "conclusions": main[["paper", "what", "verdict", "note"]].reset_index(drop=True),
        "verdicts": counts.reset_index(names="paper"),
        "claims": table[list(dict.fromkeys([*first, "fit_verdict", "kind", *table]))],
    }
    summary = [
        f"{sentence}.",
        f"The table has {len(rows)} rows; only those of the kind 'claim' are counted. For a "
        "statement it has 1 for true and 0 for false.",
    ]
    results = {"counts": total.to_dict(), "conclusions": main, "claims": rows}
    return Findings(summary, results, tables, [], list(tables))
