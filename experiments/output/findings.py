"""What a command found, and the record of the run that found it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments.output.charts import Chart
from experiments.output.values import cell
from stockout.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Findings:
    """Everything that is printed, stored and reported.

    `summary` is a few plain sentences, the verdict first. `results` depends only on the inputs
    and the seed. `tables` are stored without their index; those named in `shown` are also printed
    and appear in the report. A `results["passed"]` of False makes the command exit with status 1.
    """

    summary: list[str] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    shown: list[str] = field(default_factory=list)
    timing: dict[str, float] = field(default_factory=dict)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.summary + other.summary,
            self.results | other.results,
            self.tables | other.tables,
            self.charts + other.charts,
            self.shown + other.shown,
            self.timing | other.timing,
        )

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the figures, to restyle or save. Matplotlib's global state is not touched.

        Parameters
        ----------
        name : str, optional
            One of `[chart.name for chart in outcome.charts]`; by default the first.

        Returns
        -------
        matplotlib.figure.Figure
            With one of its `axes` for each panel. `savefig` writes PDF, SVG or PNG.
        """
        from experiments.output.drawing import make_figure  # matplotlib is slow to import

        charts = {chart.name: chart for chart in self.charts}
        if not charts:
            raise InputError("there is no figure to draw; the numbers are in `results`")
        if name is not None and name not in charts:
            raise InputError(f"no figure is called '{name}'; {suggest(str(name), charts)}")
        return make_figure((charts[name] if name else self.charts[0]).panels, self.tables)

    def figures(self, prefix: str, heading: str = "") -> "Findings":
        """The tables and charts alone, renamed so that they can stand beside another run's.

        Parameters
        ----------
        prefix : str
            Goes before the name of each table and chart.
        heading : str, default ""
            Goes before each chart's title.

        Returns
        -------
        Findings
            Which `+` joins to others.
        """

        def renamed(layer: Any) -> Any:
            has_table = hasattr(layer, "table")
            return replace(layer, table=f"{prefix}_{layer.table}") if has_table else layer

        charts = [
            replace(
                chart,
                name=f"{prefix}_{chart.name}",
                title=f"{heading}: {chart.title}" if heading else chart.title,
                panels=[replace(p, layers=list(map(renamed, p.layers))) for p in chart.panels],
            )
            for chart in self.charts
        ]
        tables = {f"{prefix}_{name}": table for name, table in self.tables.items()}
        return Findings(tables=tables, charts=charts)


@dataclass(kw_only=True, repr=False)
class Outcome(Findings):
    """What a command returns. A notebook shows its verdict, results and figures.

    Parameters
    ----------
    summary : list of str
        A few plain sentences, the verdict first.
    results : dict
        What `--json` prints under that name. It depends only on the inputs and the seed.
    tables : dict of DataFrame
        Every table, by name.
    charts : list of Chart
        The figures, as data; `plot` draws one.
    shown : list of str
        The names of the tables that are printed and reported.
    timing : dict
        Seconds spent, and counts of the stored work that was reused.
    command : str
        Such as "solve" or "estimate msvar".
    title : str
        The report's heading.
    inputs : dict
        All that decided the results, but the seed.
    seed : int or None
        None if nothing was drawn at random.
    version : str
        Of the stockout that made it.
    warnings : list of str
        What needs care.
    folder : Path or None
        The run folder, if it was stored.
    """

    command: str
    title: str
    inputs: dict[str, Any]
    seed: int | None
    version: str
    warnings: list[str] = field(default_factory=list)
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Outcome of {self.command}: {self.title}; tables: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        from experiments.output.report import notebook_html

        return notebook_html(self)

    def headline(self) -> list[tuple[str, str]]:
        """The results that are single values.

        Returns
        -------
        list of (str, str)
            Each name, and its value as it is printed.
        """
        errors = self.results.get("standard_errors", {})
        return [
            (name, cell(value) + (f" ± {cell(errors[name], 2)}" if errors.get(name) else ""))
            for name, value in self.results.items()
            if not isinstance(value, dict | list | None)
        ]
