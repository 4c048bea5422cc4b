"""What the commands need to know about a model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.population import Engine
from experiments.montecarlo import Sample, Samples
from experiments.output.charts import Band, Chart, Layer, Line, Panel
from experiments.output.findings import Findings
from experiments.verifying.convergence import Plan, plan_from_limits
from stockout.errors import InputError
from stockout.settings import BaseScenario

ScenarioT = TypeVar("ScenarioT", bound=BaseScenario)
SolutionT = TypeVar("SolutionT")


class Adapter(ABC, Generic[ScenarioT, SolutionT]):
    """Connects a model to `solve`, `simulate`, `verify`, `sweep`, `calibrate` and `optimise`.

    A subclass sets `scenario_type` and writes `solve`, `simulate` and `limits`; the rest has
    defaults. Adapters and solutions are pickled on their way to workers.

    Attributes
    ----------
    scenario_type : type
        The model's subclass of `BaseScenario`.
    variants : mapping of str to dict
        Named scenarios, as the keys that differ from the defaults. `{"busy": {"load": 0.95}}`
        makes `<model>-busy`; the model's own name always gives its defaults.
    default_agents : int, default 10,000
        The population that `simulate` runs unless told otherwise.
    threads : int, default 1
        The cores that one run may use; the command `simulate` sets it on a copy.
    rates : mapping of str to float or None
        By name in `limits`, the slope of log error on log population, where it is not -0.5.
        None reports a statistic without judging it.
    behaviours : tuple of str
        Which of `rules`, `shopper`, `store`, `retailer` and `firm` the method `simulate` takes.
    behaviour : mapping
        Those that the user gave; see `with_behaviour`.
    """

    scenario_type: type[ScenarioT]
    variants: Mapping[str, Mapping[str, Any]] = {}
    default_agents = 10_000
    threads = 1
    rates: Mapping[str, float | None] = {}
    behaviours: tuple[str, ...] = ()
    behaviour: Mapping[str, Any] = {}

    @abstractmethod
    def solve(self, scenario: ScenarioT) -> SolutionT:
        """Find the mean-field limit.

        Parameters
        ----------
        scenario : BaseScenario
            An instance of `scenario_type`.

        Returns
        -------
        object
            The solution: a dict of results, or anything with a method `results()`.
        """

    @abstractmethod
    def simulate(
        self,
        solution: SolutionT,
        agents: int,
        seed: int,
        *,
        replication: int,
        engine: Engine,
        **behaviour: Any,
    ) -> Any:
        """Run one finite population.

        Parameters
        ----------
        solution : object
            What `solve` returned.
        agents : int
            The size of the population.
        seed, replication : int
            Together they must decide every random draw.
        engine : {"fast", "simpy"}
            The engine that the user asked for; a model that has only one may ignore it.
        **behaviour
            Users' rules and subclasses, under the names in `behaviours`.

        Returns
        -------
        object
            The run: a dict of numbers and arrays, or anything with a method `results()`.
        """

    def limits(self, solution: SolutionT) -> Mapping[str, ArrayLike]:
        """Say what `verify` compares.

        Parameters
        ----------
        solution : object
            What `solve` returned.

        Returns
        -------
        mapping
            The limit of each number or series to test, under its name in `sample`.
        """
        return {}

    def with_behaviour(self, **behaviour: Any) -> Self:
        """Carry users' rules and subclasses to every simulation.

        Parameters
        ----------
        **behaviour
            Any of `behaviours`. None stands for the model's own.

        Returns
        -------
        Adapter
            A copy.
        """
        given = {name: value for name, value in behaviour.items() if value is not None}
        if refused := [name for name in given if name not in self.behaviours]:
            model = self.scenario_type.model_fields["model"].default
            takes = ", ".join(self.behaviours) or "no rules or subclasses here"
            raise InputError(f"{', '.join(refused)}: the {model} model takes {takes}")
        changed = copy.copy(self)
        changed.behaviour = {**self.behaviour, **given}
        return changed

    def results(self, solution: SolutionT) -> dict[str, object]:
        """The solution's headline values. A sweep asks at every point, so keep it cheap.

        Parameters
        ----------
        solution : object
            What `solve` returned.

        Returns
        -------
        dict
            By default `solution.results()`.
        """
        return _results(solution)

    def quick_results(self, solution: SolutionT) -> dict[str, object]:
        """The results that `calibrate` and `optimise` read at each of many trial points.

        Parameters
        ----------
        solution : object
            What `solve` returned.

        Returns
        -------
        dict
            By default `results`; leave out any that are costly.
        """
        return self.results(solution)

    def sample(self, run: Any) -> Sample:
        """What is kept of one run. Its single numbers become results, with standard errors.

        Parameters
        ----------
        run : object
            What `simulate` returned.

        Returns
        -------
        mapping
            Numbers and arrays, of the same shapes in every run; by default `run.results()`.
        """
        return _results(run)

    def replicate(
        self, solution: SolutionT, agents: int, seed: int, engine: Engine, replication: int
    ) -> Sample:
        """Simulate with the user's behaviour, and take the sample. This is what workers call.

        Parameters
        ----------
        solution, agents, seed, engine, replication
            As for `simulate`.

        Returns
        -------
        mapping
            As from `sample`.
        """
        options = {"replication": replication, "engine": engine, **self.behaviour}
        return self.sample(self.simulate(solution, agents, seed, **options))

    def while_solving(self) -> AbstractContextManager[None]:
        """Put a spare core to use while the command `simulate` solves, say to compile an engine.

        Returns
        -------
        context manager
            It is entered before `solve` and left after it; by default it does nothing.
        """
        return nullcontext()

    def describe(self, solution: SolutionT) -> Findings:
        """What the command `solve` shows besides `results`.

        Parameters
        ----------
        solution : object
            What `solve` returned.

        Returns
        -------
        Findings
            Sentences, tables and charts; by default none.
        """
        return Findings()

    def summarise(self, solution: SolutionT, agents: int, samples: Samples) -> Findings:
        """Set the replications beside the limit.

        Parameters
        ----------
        solution : object
            What `solve` returned.
        agents : int
            The size of each population.
        samples : dict of arrays
            Each entry of `sample`, with a row for each replication.

        Returns
        -------
        Findings
            By default a table of numbers and a chart of series, each beside its entry in `limits`.
        """
        return beside_limits(self.limits(solution), agents, samples)

    def plan(self, solution: SolutionT) -> Plan:
        """Lay out the test that `verify` runs.

        Parameters
        ----------
        solution : object
            What `solve` returned.

        Returns
        -------
        Plan
            By default `limits` at `rates`, with 32 replications of 100, 1,000 and 10,000 agents.
        """
        return plan_from_limits(self.limits(solution), self.rates)

    def memory(self, solution: SolutionT, agents: int, engine: Engine) -> float:
        """Estimate one replication's memory, which limits how many run at once.

        Parameters
        ----------
        solution, agents, engine
            As for `simulate`. Raise `InputError` if the model cannot run that way.

        Returns
        -------
        float
            Bytes; by default 100 an agent.
        """
        return 100.0 * agents

    def panel(
        self, solution: SolutionT, agents: int, seed: int, engine: Engine
    ) -> Iterable[pd.DataFrame]:
        """The micro data of replication 0, for `simulate --panel`.

        Parameters
        ----------
        solution, agents, seed, engine
            As for `simulate`.

        Returns
        -------
        iterable of DataFrame
            At least one chunk; by default the run's attribute `panel`.
        """
        run = self.simulate(solution, agents, seed, replication=0, engine=engine, **self.behaviour)
        if not hasattr(run, "panel"):
            raise InputError("panel: this model's runs keep no micro data")
        return [run.panel]

    def time_paths(self, solution: SolutionT) -> pd.DataFrame:
        """The series that a sweep's report draws at each point. Optional.

        Parameters
        ----------
        solution : object
            What `solve` returned.

        Returns
        -------
        DataFrame
            Time in the first column, and up to six series; by default empty.
        """
        return pd.DataFrame()

    def observed_series(self, solution: SolutionT) -> pd.DataFrame:
        """The limit's series that `calibrate` can match to data. Optional.

        Parameters
        ----------
        solution : object
            What `solve` returned.

        Returns
        -------
        DataFrame
            A row for each time step: its `start` and `end` in weeks, and its means of `sales`,
            `store_stock` and `deliveries` (each over its normal level) and of `availability`.
            A series with no normal level is left out.
        """
        model = self.scenario_type.model_fields["model"].default
        raise InputError(f"the {model} model has no series to fit to data; use panic or town")


def _results(source: Any) -> dict[str, Any]:
    if not (isinstance(source, Mapping) or hasattr(source, "results")):
        raise InputError(
            "an adapter's solve and simulate must return a dict, or an object with a method "
            f"results(), but one gave {source!r:.80}"
        )
    return dict(source if isinstance(source, Mapping) else source.results())


def beside_limits(limits: Mapping[str, ArrayLike], agents: int, samples: Samples) -> Findings:
    """A table of the sampled numbers and a chart of the sampled series, with their limits."""
    found, rows, series, panels = Findings(), [], [], []
    for name, limit in ((name, np.ravel(limit)) for name, limit in limits.items()):
        if name not in samples or limit.size not in (1, samples[name][0].size):
            continue  # `verify` says what is wrong
        values = samples[name].reshape(len(samples[name]), -1)
        values = np.where(np.isinf(values), np.nan, values)
        if values.shape[1] == 1:
            runs = pd.Series(values[:, 0])
            rows.append((name, limit[0], runs.mean(), runs.sem()))
            continue
        columns = {"statistic": name, "limit": np.broadcast_to(limit, values.shape[1])}
        table = pd.DataFrame(columns | bands({"mean": values}, ["mean"]))
        series.append(table.reset_index(names="entry"))
        own: dict[str, Any] = {"where": {"statistic": name}, "color": 1}
        layers: list[Layer] = [
            Line("series", "entry", "limit", label="limit", where=own["where"], color=0),
            Band("series", "entry", "mean_low", "mean_high", **own),
            Line("series", "entry", "mean", "dashed", label=f"{agents:,} agents", **own),
        ]
        panels.append(Panel(name, "position in the series", "", layers))
    if rows:
        header = ["statistic", "limit", "mean", "standard_error"]
        found += Findings(tables={"means": pd.DataFrame(rows, columns=header)}, shown=["means"])
    if series:
        caption = "Dashed lines are means, and bands hold 90% of the replications."
        chart = Chart("series", "The agents over their limit", panels, caption)
        found += Findings(tables={"series": pd.concat(series, ignore_index=True)}, charts=[chart])
    return found


def bands(samples: Samples, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Columns `name` (the mean), `name_low` and `name_high` (5% and 95%) of sampled series."""
    columns: dict[str, np.ndarray] = {}
    for name in names:
        series = pd.DataFrame(samples[name])  # pandas skips missing values without a warning
        low, high = series.quantile([0.05, 0.95]).to_numpy()
        columns |= {name: series.mean().to_numpy(), f"{name}_low": low, f"{name}_high": high}
    return columns
