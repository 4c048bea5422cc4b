"""Everything a command does, as one Python call. Names are imported on first use."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.commands import simulate, solve, verify
    from experiments.estimates.cycles import estimate_cycles
    from experiments.estimates.fetch import fetch
    from experiments.estimates.msvar import estimate_msvar
    from experiments.estimates.pass_through import estimate_pass_through
    from experiments.estimates.scanner import estimate_scanner
    from experiments.estimates.time_use import estimate_time_use
    from experiments.findings import Outcome
    from experiments.recovery import recover
    from experiments.replication.scorecard import replicate
    from experiments.run_folder import open_run, report
    from experiments.scenario_files import load_scenario, scenarios
    from experiments.scenario_printing import scenario_text
    from experiments.sweeping import sweep

_HOMES = {
    "Outcome": "findings",
    "estimate_cycles": "estimates.cycles",
    "estimate_msvar": "estimates.msvar",
    "estimate_pass_through": "estimates.pass_through",
    "estimate_scanner": "estimates.scanner",
    "estimate_time_use": "estimates.time_use",
    "fetch": "estimates.fetch",
    "load_scenario": "scenario_files",
    "open_run": "run_folder",
    "recover": "recovery",
    "replicate": "replication.scorecard",
    "report": "run_folder",
    "scenario_text": "scenario_printing",
    "scenarios": "scenario_files",
    "simulate": "commands",
    "solve": "commands",
    "sweep": "sweeping",
    "verify": "commands",
}

__all__ = [
    "Outcome",
    "estimate_cycles",
    "estimate_msvar",
    "estimate_pass_through",
    "estimate_scanner",
    "estimate_time_use",
    "fetch",
    "load_scenario",
    "open_run",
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


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
