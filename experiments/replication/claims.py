"""Published claims and conclusions, and the verdict on each."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from stockout.settings import Settings, setting

Verdict = Literal["reproduced", "fitted", "not-reproduced", "undetermined", "needs-data"]
"""Undetermined: the paper gives too little to compute the claim, and our fit misses it."""

Kind = Literal["claim", "derived", "repeated", "precision", "own-test"]
"""Only claims are counted. The others follow from other rows, repeat a figure, are a standard
error or an interval's end, or are a test of our own."""

_COPIED = {"id", "where", "what", "published", "tolerance", "relation", "kind", "fit"}


class Claim(Settings):
    """One `[[claim]]` of `published/<paper>.toml`. It holds no verdict: that is computed."""

    id: str = setting(..., "the key of our value in the paper module's results")
    where: str = setting(..., "the table, figure or section")
    what: str = setting(..., "the claim in our words, with its unit")
    published: bool | float = setting(..., "the paper's number, or true for a statement")
    tolerance: float = setting(0.0, "absolute, in the paper's units", ge=0)
    relation: Literal["equal", "above", "below"] = setting("equal", "ours against the paper's")
    kind: Kind = setting("claim", "only a claim is counted")
    why: str = setting("", "the cause, shown if our value misses")
    fit: str = setting("", "a fitted assumption, if there is one")
    fit_id: str = setting("", "the key of our value under the fit; without one, `id` is a fit")
    fit_why: str = setting("", "the cause, shown if the value under `fit_id` misses")
    needs: str = setting("", "the data file that this row needs, and where to get it")

    def holds(self, computed: float) -> bool:
        """Whether our value is within the tolerance of the paper's."""
        if isinstance(self.published, bool):
            return bool(computed) == self.published
        excess = computed - self.published
        miss = {"equal": abs(excess), "above": -excess, "below": excess}[self.relation]
        return math.isfinite(miss) and miss <= self.tolerance

    def verdict(self, computed: float | None) -> tuple[Verdict, str]:
        """The verdict on the value under `id`, and its reason. None stands for no value."""
        if computed is None and self.needs:
            return "needs-data", self.needs
        is_fit = bool(self.fit) and not self.fit_id
        if computed is None or not self.holds(computed):
            return "undetermined" if is_fit else "not-reproduced", self.why or "cause unknown"
        return ("fitted", self.fit) if is_fit else ("reproduced", "")

    def row(self, computed: Mapping[str, Any]) -> dict[str, Any]:
        """The verdict as printed, that under the fit, and the `outcome` of the two together."""
        look_up = computed.get if self.needs else computed.__getitem__
        ours, fitted = look_up(self.id), look_up(self.fit_id or self.id) if self.fit else None
        verdict, reason = self.verdict(ours)
        is_hit = fitted is not None and self.holds(fitted)
        return self.model_dump(include=_COPIED) | {
            "computed": ours,
            "verdict": verdict,
            "reason": reason,
            "fit_id": self.fit_id or (self.id if self.fit else ""),
            "fit_computed": fitted,
            "fit_verdict": "" if fitted is None else "fitted" if is_hit else "not-reproduced",
            "fit_reason": "" if is_hit else self.fit_why,
            "outcome": "fitted" if is_hit and verdict != "reproduced" else verdict,
        }


def _published(paper: str) -> dict[str, Any]:
    file = Path(__file__).with_name("published") / f"{paper}.toml"
    return tomllib.loads(file.read_text(encoding="utf-8"))


def read_claims(paper: str) -> list[Claim]:
    """A paper's claims, in the order of its file."""
    return [Claim(**entry) for entry in _published(paper)["claim"]]


def score(paper: str, computed: Mapping[str, Any]) -> pd.DataFrame:
    """One row a claim. Only a claim that needs data may be missing from `computed`."""
    rows = [{"paper": paper} | claim.row(computed) for claim in read_claims(paper)]
    return pd.DataFrame(rows, dtype=object)


def conclusions(paper: str, scores: pd.DataFrame) -> pd.DataFrame:
    """Whether each `[[conclusion]]` holds, judged by the rows that it `rests_on`."""
    outcomes = scores.set_index("id")["outcome"]
    rows = [
        {"paper": paper, "verdict": judge(list(outcomes[entry["rests_on"]])), "note": ""} | entry
        for entry in _published(paper)["conclusion"]
    ]
    return pd.DataFrame(rows)[["paper", "what", "verdict", "note", "rests_on"]]


def judge(outcomes: list[Verdict]) -> str:
    """A conclusion's verdict in words."""
    found = set(outcomes)
    if "needs-data" in found:
        return "needs data"
    if found <= {"reproduced", "fitted"}:
        return "holds only under a fit" if "fitted" in found else "holds"
    if found & {"reproduced", "fitted"}:
        return "holds in part" if "reproduced" in found else "holds in part, under a fit"
    return "does not hold" if "not-reproduced" in found else "is not borne out by our version"
