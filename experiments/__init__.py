"""Everything a command does, as one Python call. Names are imported on first use."""

from typing import TYPE_CHECKING

from stockout.lazy import lazy_exports
from stockout.shadowing import with_users_folders

if TYPE_CHECKING:
    from experiments.calibrating.command import calibrate
    from experiments.estimates.cycles import estimate_cycles
    from experiments.estimates.fetch import fetch
    from experiments.estimates.msvar import estimate_msvar
    from experiments.estimates.pass_through import estimate_pass_through
    from experiments.estimates.scanner import estimate_scanner
    from experiments.estimates.time_use import estimate_time_use
    from experiments.optimising.command import optimise, optimize
    from experiments.output.findings import Outcome
    from experiments.output.run_folder import open_run, report
    from experiments.recovery.command import recover
    from experiments.replication.scorecard import replicate
    from experiments.scenario_files.loading import load_scenario, scenarios
    from experiments.scenario_files.printing import scenario_text
    from experiments.simulating import simulate
    from experiments.solving import solve
    from experiments.sweeping.command import sweep
    from experiments.verifying.command import verify

__all__ = [
    "Outcome",
    "calibrate",
    "estimate_cycles",
    "estimate_msvar",
    "estimate_pass_through",
    "estimate_scanner",
    "estimate_time_use",
    "fetch",
    "load_scenario",
    "open_run",
    "optimise",
    "optimize",
    "recover",
    "replicate",
    "report",
    "scenario_text",
    "scenarios",
    "simulate",
    "solve",
    "sweep",
    "verify",
]

__path__ = with_users_folders(__name__, __path__)
__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "experiments.estimates.cycles": "estimate_cycles",
        "experiments.estimates.fetch": "fetch",
        "experiments.estimates.msvar": "estimate_msvar",
        "experiments.estimates.pass_through": "estimate_pass_through",
        "experiments.estimates.scanner": "estimate_scanner",
        "experiments.estimates.time_use": "estimate_time_use",
        "experiments.output.findings": "Outcome",
        "experiments.output.run_folder": "open_run report",
        "experiments.recovery.command": "recover",
        "experiments.replication.scorecard": "replicate",
        "experiments.scenario_files.loading": "load_scenario scenarios",
        "experiments.scenario_files.printing": "scenario_text",
        "experiments.simulating": "simulate",
        "experiments.solving": "solve",
        "experiments.sweeping.command": "sweep",
        "experiments.verifying.command": "verify",
        "experiments.calibrating.command": "calibrate",
        "experiments.optimising.command": "optimise optimize",
    },
)
