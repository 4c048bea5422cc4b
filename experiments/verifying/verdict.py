"""Put the judgements of a convergence test into words, tables and a chart."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from experiments.output.charts import Chart, Line, Panel, Points, Rule
from experiments.output.findings import Findings
from experiments.verifying.convergence import Check, Judgement


def verdict(
    judgements: Sequence[Judgement], checks: Sequence[Check], replications: int, doubt: str = ""
) -> Findings:
    """The findings of `verify`. It passes if something was judged and everything judged passed."""
    statuses = {item.status for item in judgements}
    statuses |= {"passed" if check.passed else "failed" for check in checks}
    status = next(
        (s for s in ("failed", "inconclusive", "passed") if s in statuses), "inconclusive"
    )
    opening = _opening(status, judgements, replications)
    if doubt:
        status, opening = "inconclusive", f"Inconclusive: {doubt}."
    statistics = pd.DataFrame(map(dataclasses.asdict, judgements)).drop(columns="rungs")
    errors = pd.DataFrame(
        {"statistic": item.statistic, **rung} for item in judgements for rung in _with_theory(item)
    )
    tables = {"convergence": statistics.drop(columns=["reason", "rate"]), "errors": errors}
    summary = [opening]
    summary += [f"{j.statistic} ({j.status}): {j.reason}." for j in judgements if j.reason]
    summary += [f"{c.name} ({'passed' if c.passed else 'failed'}): {c.detail}" for c in checks]
    results = {
        "passed": status == "passed",
        "status": status,
        "slopes": {item.statistic: item.slope for item in judgements},
        "statistics": statistics,
        "errors": errors,
        "checks": [dataclasses.asdict(check) for check in checks],
    }
    return Findings(summary, results, tables, [_chart(judgements)], ["convergence"])


def _opening(status: str, judgements: Sequence[Judgement], replications: int) -> str:
    rungs = judgements[0].rungs
    ladder = (
        f"{rungs[0]['agents']:,} to {rungs[-1]['agents']:,} agents, "
        f"{replications:,} replications each"
    )
    slopes = [f"{s:.2f}" for s in sorted(j.slope for j in judgements if j.status == "passed")]
    if status == "passed" and slopes:
        span = " to ".join(dict.fromkeys([slopes[0], slopes[-1]]))
        return (
            f"Passed: the agents converge to the mean-field limit. The gap shrinks at the "
            f"theoretical rate (log-log slope {span}) from {ladder}, and no bias remains."
        )
    if status == "passed":
        return f"Passed, but no rate of convergence could be judged ({ladder})."
    if status == "inconclusive" and all(item.status == "not judged" for item in judgements):
        return f"Inconclusive: no statistic could be judged ({ladder})."
    if status == "inconclusive":
        return f"Inconclusive: too few replications to tell ({ladder}). Ask for more."
    if any(item.status == "failed" and item.bias > item.noise for item in judgements):
        return f"Failed: the agents converge to something else, not to this limit ({ladder})."
    return f"Failed: the agents do not behave as the limit says they should ({ladder})."


def _with_theory(item: Judgement) -> list[dict[str, float]]:
    """Add a line at the theoretical rate through the smallest population's noise."""
    first, rate = item.rungs[0], float("nan") if item.rate is None else item.rate
    return [
        rung | {"theory": first["noise"] * (rung["agents"] / first["agents"]) ** rate}
        for rung in item.rungs
    ]


def _chart(judgements: Sequence[Judgement]) -> Chart:
    panels = []
    for item in judgements:
        rows = {"statistic": item.statistic}
        layers: list[Points | Line | Rule] = [
            Points("errors", "agents", "gap", where=rows, label="gap to the limit"),
            Line("errors", "agents", "noise", where=rows, label="its noise", color=0),
        ]
        if item.rate is not None:
            label = f"slope {item.rate:g}"
            layers.append(Line("errors", "agents", "theory", "dashed", where=rows, label=label))
        if item.grid_error > 0.01 * item.noise:
            layers.append(Rule(y=item.grid_error, label="solver's grid error"))
        title = f"{item.statistic}: slope {item.slope:.2f}, {item.status}"
        panels.append(Panel(title, "agents", "root-mean-square gap", layers, True, True))
    caption = (
        "Points on the dashed line shrink at the theoretical rate. Points that level off above "
        "the solid line show a bias that no population removes."
    )
    return Chart("convergence", "The gap to the limit as the population grows", panels, caption)
