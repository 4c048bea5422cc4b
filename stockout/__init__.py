"""Markets where goods run out: solve the limit, simulate the agents, estimate from data.

Every command and estimator is here, and is imported on first use. The models' own classes are in
`equilibrium.<model>` and `abm.<model>`.

Examples
--------
>>> import stockout
>>> round(stockout.solve("panic").results["consumer_surplus"])
-132
"""

from typing import TYPE_CHECKING

from stockout.errors import InputError, NoSolutionError, StockoutError, StockoutWarning
from stockout.lazy import lazy_exports
from stockout.shadowing import warn_of_shadows, with_users_folders

if TYPE_CHECKING:
    from empirics import (
        MSVAR,
        DiaryColumns,
        PanelColumns,
        ReadOptions,
        ScannerColumns,
        fit_pass_through,
        fit_scanner,
        fit_time_use,
        gini,
        lorenz,
        read_series,
        read_table,
        scanner_rows,
        top_share,
    )
    from experiments import (
        Outcome,
        calibrate,
        estimate_cycles,
        estimate_msvar,
        estimate_pass_through,
        estimate_scanner,
        estimate_time_use,
        fetch,
        load_scenario,
        open_run,
        optimise,
        optimize,
        recover,
        replicate,
        report,
        scenario_text,
        scenarios,
        simulate,
        solve,
        sweep,
        verify,
    )
    from experiments.jobs import RunOptions
    from experiments.models.adapter import Adapter
    from experiments.models.registry import register
    from experiments.plotting import plot
    from experiments.verifying.own_model import verify_model
    from stockout.settings import BaseScenario, Settings, setting

__version__ = "0.2.0"

__all__ = [
    "MSVAR",
    "Adapter",
    "BaseScenario",
    "DiaryColumns",
    "InputError",
    "NoSolutionError",
    "Outcome",
    "PanelColumns",
    "ReadOptions",
    "RunOptions",
    "ScannerColumns",
    "Settings",
    "StockoutError",
    "StockoutWarning",
    "__version__",
    "calibrate",
    "estimate_cycles",
    "estimate_msvar",
    "estimate_pass_through",
    "estimate_scanner",
    "estimate_time_use",
    "fetch",
    "fit_pass_through",
    "fit_scanner",
    "fit_time_use",
    "gini",
    "load_scenario",
    "lorenz",
    "open_run",
    "optimise",
    "optimize",
    "plot",
    "read_series",
    "read_table",
    "recover",
    "register",
    "replicate",
    "report",
    "scanner_rows",
    "scenario_text",
    "scenarios",
    "setting",
    "simulate",
    "solve",
    "sweep",
    "top_share",
    "verify",
    "verify_model",
]

__path__ = with_users_folders(__name__, __path__)
__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "empirics": """MSVAR DiaryColumns PanelColumns ReadOptions ScannerColumns fit_pass_through
            fit_scanner fit_time_use gini lorenz read_series read_table scanner_rows top_share""",
        "experiments": """calibrate optimise optimize
            Outcome estimate_cycles estimate_msvar estimate_pass_through
            estimate_scanner estimate_time_use fetch load_scenario open_run recover replicate
            report scenario_text scenarios simulate solve sweep verify""",
        "experiments.jobs": "RunOptions",
        "experiments.plotting": "plot",
        "experiments.verifying.own_model": "verify_model",
        "experiments.models.adapter": "Adapter",
        "experiments.models.registry": "register",
        "stockout.settings": "BaseScenario Settings setting",
    },
)
warn_of_shadows()
