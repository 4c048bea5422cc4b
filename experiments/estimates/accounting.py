"""Show what became of every row."""

import pandas as pd

from experiments.output.findings import Findings


def account_for_rows(steps: pd.DataFrame, skipped: dict[str, int]) -> Findings:
    """The rows left after each step; the table leaves out checks that every row passed."""
    results = {"rows_left": steps.set_index("step")["rows"], "skipped_rows": skipped}
    is_shown = (steps["dropped"] > 0) | (steps.index == 0) | steps["drops"].str.match(r"\d\. ")
    table = steps.loc[is_shown, ["drops", "dropped", "rows"]].replace(
        {"drops": {"": "(rows read)"}}
    )
    table.columns = ["step", "dropped", "rows_left"]
    return Findings(results=results, tables={"sample": table}, shown=["sample"])
