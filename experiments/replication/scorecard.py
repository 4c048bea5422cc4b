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
from experiments.replication.claims import Verdict, score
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
    """Score one paper's claims, or all five's; `results["claims"]` lists them.

    `data` is a folder with any of the subfolders scanner, time_use, psid and us_macro. Without
    it, claims about real data get the verdict "needs-data".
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
        return _tally(pd.concat(scores, ignore_index=True)) + found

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


def _tally(claims: pd.DataFrame) -> Findings:
    counts = pd.crosstab(claims["paper"], claims["verdict"])
    counts = counts.reindex(claims["paper"].unique(), columns=get_args(Verdict), fill_value=0)
    total = counts.sum()
    verdict = (
        f"Of {len(claims)} claims, {total['reproduced']} are reproduced, {total['fitted']} only "
        f"under a fitted assumption, and {total['not-reproduced']} not at all"
    )
    verdict += f"; {total['needs-data']} need data (see --data)." if total["needs-data"] else "."
    table = claims.astype({"published": float, "computed": float, "tolerance": float})
    first = ["paper", "where", "what", "published", "computed", "tolerance", "verdict", "reason"]
    tables = {
        "verdicts": counts.reset_index(names="paper"),
        "claims": table[[*first, "relation", "id"]],
    }
    summary = [verdict, "Where a claim is a statement, the table has 1 for true and 0 for false."]
    results = {"counts": total.to_dict(), "claims": claims}
    return Findings(summary, results, tables, [], list(tables))
