"""Published claims, and the verdict on each."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from stockout.settings import Settings, setting

Verdict = Literal["reproduced", "fitted", "not-reproduced", "needs-data"]


class Claim(Settings):
    """One `[[claim]]` of `published/<paper>.toml`. It holds no verdict: that is computed."""

    id: str = setting(..., "the key of our value in the paper module's results")
    where: str = setting(..., "the table, figure or section")
    what: str = setting(..., "the claim in our words, with its unit")
    published: bool | float = setting(..., "the paper's number, or true for a statement")
    tolerance: float = setting(0.0, "absolute, in the paper's units", ge=0)
    relation: Literal["equal", "above", "below"] = setting("equal", "ours against the paper's")
    fit: str = setting("", "the fitted assumption that this row rests on, if any")
    why: str = setting("", "the cause, shown if the claim is not reproduced")
    needs: str = setting("", "the data file that this row needs, and where to get it")

    def holds(self, computed: float) -> bool:
        """Whether our value is within the tolerance of the paper's."""
        if isinstance(self.published, bool):
            return bool(computed) == self.published
        excess = computed - self.published
        miss = {"equal": abs(excess), "above": -excess, "below": excess}[self.relation]
        return math.isfinite(miss) and miss <= self.tolerance

    def verdict(self, computed: float | None) -> tuple[Verdict, str]:
        """The verdict and its reason. None stands for a value that could not be computed."""
        if computed is None and self.needs:
            return "needs-data", self.needs
        if computed is None or not self.holds(computed):
            return "not-reproduced", self.why or "cause unknown"
        return ("fitted", self.fit) if self.fit else ("reproduced", "")


def read_claims(paper: str) -> list[Claim]:
    """A paper's claims, in the order of its file."""
    file = Path(__file__).with_name("published") / f"{paper}.toml"
    return [Claim(**entry) for entry in tomllib.loads(file.read_text(encoding="utf-8"))["claim"]]


def score(paper: str, computed: Mapping[str, Any]) -> pd.DataFrame:
    """One row a claim. Only a claim that needs data may be missing from `computed`."""
    rows = []
    for claim in read_claims(paper):
        ours = computed.get(claim.id) if claim.needs else computed[claim.id]
        verdict, reason = claim.verdict(ours)
        rows.append(
            {"paper": paper}
            | claim.model_dump(
                include={"id", "where", "what", "published", "tolerance", "relation"}
            )
            | {"computed": ours, "verdict": verdict, "reason": reason}
        )
    return pd.DataFrame(rows, dtype=object)
