"""Put a town's replications into sentences and tables."""

import numpy as np
import pandas as pd

from abm.town import Run
from abm.town.trade import STAGES
from equilibrium.town import Solution
from equilibrium.town.limit import SHORTAGE_BELOW
from equilibrium.town.population import KINDS
from experiments.models.adapter import bands
from experiments.models.town import report
from experiments.models.town.report import BY_KIND
from experiments.montecarlo import Samples
from experiments.output.findings import Findings
from stockout.arrays import Floats, Integers

SERIES = ("store_stock", "availability", "sales", "searching", "hoarders", "stockless")
BY_STORE = ("retailer", "price", "availability", "profit")
MAPPED = ("store", "week", "shelf", "availability")
BEST_RESPONSES = 8
"""Only so many runs get a best response, which takes longer than simulating a small town."""
_MAX_MAPPED = 100


def mapped_stores(solution: Solution) -> Integers:
    """The stores in the heat map: all, or evenly spaced ones if there are very many."""
    count = solution.scenario.store.count
    return np.linspace(0, count - 1, min(count, _MAX_MAPPED)).round().astype(np.int64)


def paths(run: Run) -> dict[str, Floats]:
    """What `over_limit` needs of a run."""
    columns = run.columns()
    series = {name: columns[name] for name in ("week", *SERIES, "household_stock")}
    return series | {f"review_{name}": values for name, values in run.columns("reviews").items()}


def _table(
    samples: Samples, prefix: str, fixed: tuple[str, ...], names: tuple[str, ...]
) -> pd.DataFrame:
    """Columns that are the same in every replication, then means with their bands."""
    keys = {name: samples[prefix + name][0] for name in fixed}
    return pd.DataFrame(keys | bands({name: samples[prefix + name] for name in names}, names))


def over_limit(solution: Solution, agents: int, samples: Samples) -> Findings:
    """The runs' paths and supply chain, drawn over the limit's."""
    tables, replications = report.limit_tables(solution), len(samples["week"])
    tables["series"] = _table(samples, "", ("week",), (*SERIES, "household_stock"))
    if chain := report.chain_charts(solution, replications):
        tables["reviews"] = _table(
            samples, "review_", ("week",), (*STAGES, "rationing_probability")
        )
    charts = [report.paths_chart(solution, agents, replications), *chain]
    return Findings(tables=tables, charts=charts)


def summarise(solution: Solution, agents: int, samples: Samples) -> Findings:
    """What `simulate` shows."""
    stores = _table(samples, "store_", BY_STORE[:2], BY_STORE[2:]).astype({"retailer": int})
    kinds = _table(samples, "kind_", ("shoppers",), BY_KIND).astype({"shoppers": int})
    kinds.insert(0, "kind", [kind for kind in KINDS if f"{kind}_surplus" in samples])
    shelves = pd.DataFrame({name: samples[f"map_{name}"][0] for name in MAPPED})
    shelves = shelves.astype({"store": int, "week": int})
    shelves["weeks_of_sales"] = shelves["shelf"].clip(lower=0) * len(stores) / agents
    tables = {
        "stores": stores.reset_index(names="store"),
        "shelves": shelves,
        "shoppers": kinds,
        "welfare": kinds[["kind", "shoppers", *BY_KIND]],
    }
    shown = ["welfare"]
    if samples["review_week"].shape[1] > 1:
        tables["chain"] = _chain(samples)
        shown.append("chain")
    replications = len(samples["visits"])
    charts = [
        report.shelves_chart(len(stores), replications),
        report.incidence_chart(solution, replications),
    ]
    results = {"availability_by_store": stores["availability"].to_numpy()}
    found = Findings(_sentences(solution, agents, samples), results, tables, charts, shown)
    return over_limit(solution, agents, samples) + found


def _chain(samples: Samples) -> pd.DataFrame:
    """Each flow's level and swings over time within a run, averaged over the runs."""
    flows = np.array([samples[f"review_{stage}"] for stage in STAGES])
    within = {"mean": flows.mean(2), "deviation": flows.std(2, ddof=1), "peak": flows.max(2)}
    return pd.DataFrame({"stage": STAGES} | {name: x.mean(1) for name, x in within.items()})


def _mean(values: Floats, form: str) -> str:
    error = f" (standard error {pd.Series(values).sem():.2g})" if len(values) > 1 else ""
    return f"{values.mean():{form}}{error}"


def _shortage(weeks: Floats) -> str:
    meaning = f"shoppers get under {SHORTAGE_BELOW:.0%} of what they order"
    short, count = weeks[weeks > 0], len(weeks)
    if count == 1:
        return f"For {weeks[0]:.3g} weeks {meaning}." if len(short) else "There is no shortage."
    from scipy.special import betaincinv

    # Clopper and Pearson's interval, which stays honest when no run, or every run, has one.
    low = betaincinv(len(short), count - len(short) + 1, 0.025) if len(short) else 0.0
    high = betaincinv(len(short) + 1, count - len(short), 0.975) if len(short) < count else 1.0
    text = (
        f"A shortage, in which {meaning}, comes in {len(short):,} of {count:,} runs (95% interval "
        f"for its probability: {low:.0%} to {high:.0%})."
    )
    if len(short):
        least, most = np.quantile(short, [0.05, 0.95])
        text += f" It then lasts {short.mean():.3g} weeks in all"
        text += f" (5% to 95%: {least:.3g} to {most:.3g})."
    return text


def beside_limit(solution: Solution) -> str:
    """The end of a sentence on consumer surplus."""
    surplus = report.money(solution.limit.welfare()["consumer_surplus"])
    return f", against {surplus} in the limit" * solution.has_limit


def _sentences(solution: Solution, agents: int, samples: Samples) -> list[str]:
    stores, visits = solution.scenario.store.count, max(samples["visits"].sum(), 1)
    first = f", in the first {BEST_RESPONSES} runs" * (len(samples["visits"]) > BEST_RESPONSES)
    lines = [
        _shortage(samples["shortage_weeks"]),
        f"With {agents:,} {'shopper' if agents == 1 else 'shoppers'} and {stores:,} "
        f"{'store' if stores == 1 else 'stores'}, {1 - samples['served'].sum() / visits:.1%} of "
        f"visits are turned away, and at worst {samples['peak_stockless'].mean():.2%} of "
        "households are without the good. Consumer surplus changes by "
        f"{_mean(samples['consumer_surplus'], ',.1f')} a household{beside_limit(solution)}.",
        "A rational household that knew when the shelves would be empty in its run could gain "
        f"{_mean(samples['best_response_gain'][:BEST_RESPONSES], '.3g')}{first}.",
    ]
    if "learning_gain" in samples:
        settled, count = int(samples["learning_converged"].sum()), len(samples["visits"])
        before, last, noise = (
            samples[f"learning_{n}"].mean() for n in ("first_gain", "gain", "noise")
        )
        lines.append(
            f"Learning took the gain from best-responding to the average run from {before:.3g} to "
            f"{last:.3g}, where noise explains {noise:.2g}. It ended within noise in "
            f"{settled:,} of {count:,} {'run' if count == 1 else 'runs'}."
        )
    return lines
