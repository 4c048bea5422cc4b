"""`plot`, for whatever a model or an estimator returns."""

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.models.registry import adapter_for
from experiments.output.findings import Findings
from stockout import InputError
from stockout.arguments import public_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By the class of a fit: the module in `experiments.estimates`, and its function, that describe it.
_FITS = {
    "empirics.msvar.Posterior": ("msvar_findings", "describe_fit"),
    "empirics.scanner.ScannerResult": ("scanner", "scanner_findings"),
    "empirics.time_use.TimeUseResult": ("time_use", "time_use_findings"),
    "empirics.pass_through.PassThroughResult": ("pass_through", "pass_through_findings"),
}


def plot(result: Any, name: str | None = None) -> "Figure":
    """Draw a solution, a run beside its limit, a fitted estimator or an outcome.

    The figures are those of the command's report. Matplotlib's global state is not touched.

    Parameters
    ----------
    result : Solution, Run, Outcome or a fitted estimator
        What `solve`, `simulate`, a command, `MSVAR.fit` or a `fit_` function returned.
    name : str, optional
        Which of its figures; by default the first. An unknown name lists them.

    Returns
    -------
    matplotlib.figure.Figure
        With one of its `axes` for each panel. `savefig` writes PDF, SVG or PNG.

    Examples
    --------
    >>> import equilibrium.panic, stockout
    >>> figure = stockout.plot(equilibrium.panic.solve(stockout.load_scenario("panic")))
    >>> figure.axes[1].get_title("left")
    'Availability'
    """
    return _findings(result).plot(name)


def _findings(result: Any) -> Findings:
    if isinstance(result, Findings):
        return result
    if home := _FITS.get(public_name(type(result))):
        return getattr(importlib.import_module(f"experiments.estimates.{home[0]}"), home[1])(result)
    if hasattr(result, "replication") and hasattr(solution := result.solution, "scenario"):
        adapter = adapter_for(solution.scenario.model)
        sample = adapter.sample(result)
        samples = {key: np.asarray(value, float)[np.newaxis] for key, value in sample.items()}
        return adapter.summarise(solution, result.agents, samples)
    if hasattr(result, "scenario"):
        return adapter_for(result.scenario.model).describe(result)
    raise InputError(
        f"plot draws a solution, a run, a fitted estimator or an outcome, "
        f"not {public_name(type(result))}"
    )
