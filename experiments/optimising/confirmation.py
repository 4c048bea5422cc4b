"""Check the winner against the baseline in finite populations that share their draws."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.population import Engine
from abm.streams import stream_key
from experiments.montecarlo import Batch, Execution, Sample, run_batches
from experiments.optimising.objective import Objective
from experiments.output.findings import Findings
from experiments.output.values import cell
from experiments.simulating import checked_memory
from stockout.errors import InputError, StockoutWarning, suggest

_PROBE_AGENTS = 1000


@dataclass(frozen=True)
class Confirmation:
    """The populations to simulate. The objective's adapter carries users' rules."""

    objective: Objective
    agents: int
    replications: int
    seed: int
    engine: Engine

    def measure(self, solution: Any, agents: int, number: int) -> Sample:
        # These draws are not those of simulate or sweep, which may have suggested the bounds.
        seed, name = stream_key(self.seed, 0, "confirmation"), self.objective.name
        sample = self.objective.adapter.replicate(solution, agents, seed, self.engine, number)
        if name not in sample or np.ndim(sample[name]):
            numbers = (key for key, value in sample.items() if np.ndim(value) == 0)
            raise InputError(
                f"a finite population does not report '{name}', so --agents cannot confirm it; "
                f"leave out --agents, or {suggest(name, numbers)}"
            )
        return {"value": sample[name]}

    def check(self, baseline: Any) -> None:
        """Refuse, before the search, what a population could not confirm after it."""
        checked_memory(self.objective.adapter, baseline, self.agents, self.engine)
        self.measure(baseline, min(self.agents, _PROBE_AGENTS), 0)

    def run(self, baseline: Any, best: Any, execution: Execution) -> Findings:
        from scipy.special import stdtrit

        batches = [
            Batch(
                name,
                partial(self.measure, solution, self.agents),
                self.replications,
                checked_memory(self.objective.adapter, solution, self.agents, self.engine),
            )
            for name, solution in (("baseline", baseline), ("best", best))
        ]
        before, after = (one["value"] for one in run_batches(batches, execution).samples)
        table = pd.DataFrame({"baseline": before, "best": after, "difference": after - before})
        pairs = table.dropna()
        mean, error = pairs["difference"].mean(), pairs["difference"].sem()
        reach = error * stdtrit(len(pairs) - 1, 0.975)
        gain = -self.objective.sign * mean
        verdict = "cannot tell it from the baseline"
        if gain > reach:
            verdict = "confirm that it beats the baseline"
        elif -gain > reach:
            verdict = "find it worse than the baseline"
            message = "finite populations find the limit's best point worse than the baseline"
            warnings.warn(message, StockoutWarning, stacklevel=2)
        summary = [
            f"{len(pairs):,} paired runs of {self.agents:,} agents {verdict}: "
            f"{self.objective.name} changes by {cell(mean, 3)} (95% interval "
            f"{cell(mean - reach, 3)} to {cell(mean + reach, 3)})."
        ]
        if self.objective.adapter.behaviour:
            summary.append(
                "Your rules and subclasses act in these runs alone. The search ran on the limit, "
                "which knows none of them, so another point may suit your agents better."
            )
        found = {"confirmed": bool(gain > reach), "agents": self.agents, "replications": len(pairs)}
        found |= {"baseline": pairs["baseline"].mean(), "value": pairs["best"].mean()}
        found |= {"difference": mean, "difference_se": error}
        found |= {"difference_low": mean - reach, "difference_high": mean + reach}
        tables = {"replications": table.reset_index(names="replication")}
        return Findings(summary, {"confirmation": found}, tables)
