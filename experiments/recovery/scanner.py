"""The scanner regression on rationing firms' panels, and on firms that may not ration."""

from typing import Any

import pandas as pd

from abm.rationing import scanner_panel
from empirics.scanner import fit_scanner
from equilibrium.rationing import Scenario, sales_by_age, solve
from experiments.montecarlo import Sample, Samples
from experiments.recovery.study import ALPHA, NO_ESTIMATE, Study, Truth, label
from stockout import InputError, NoSolutionError

_AGES = (10, 45, 80)  # weeks; the model's curve peaks near the second
_ANCHOR = 100
# For each fit: whether firms ration, its options, and the case that each clustering gives.
_FITS: list[tuple[bool, dict[str, Any], dict[str, str]]] = [
    (True, {}, {"block": "OLS", "three-way": "OLS, three-way clusters"}),
    (True, {"method": "fgls"}, {"block": "FGLS"}),
    (True, {"method": "fgls", "shrinkage": 0}, {"block": "FGLS, no shrinkage"}),
    (False, {}, {"block": "placebo"}),
    (False, {"growth": "log"}, {"block": "placebo, log growth"}),
]


class ScannerStudy(Study):
    """Sales over the life of a price, against the model's log expected sales."""

    title = "Recovery: the scanner regression"
    unit = "goods"
    sizes = (400, 1600)
    limits = (80, 1_000_000)
    replications = 40
    bytes_per_unit = 50_000
    plotted = ("curve at 45 weeks",)
    design = (
        "Each good is followed for 399 weeks, in blocks of 8. The truth is the rationing model's "
        "curve of expected sales, in percent; in the placebo no firm rations, so it is 0. "
        "Clusters are blocks unless stated."
    )

    def __init__(self) -> None:
        self.economies = {
            rations: solve(Scenario().replace(parameters={"rationing": rations}))
            for rations in (True, False)
        }

    def trial(self, size: int, seed: int, number: int) -> Sample:
        panels = {
            rations: list(scanner_panel(solution, size, seed, replication=number))
            for rations, solution in self.economies.items()
        }
        found = {}
        for rations, options, cases in _FITS:
            curves = _curves(panels[rations], list(cases), options)
            for clusters, case in cases.items():
                for age in _AGES:
                    found[label(case, _quantity(age))] = (
                        curves[clusters].loc[age] if curves else NO_ESTIMATE
                    )
        return found

    def truths(self, population: Samples) -> list[Truth]:
        curves = {
            rations: sales_by_age(solution).set_index("week")["curve"]
            for rations, solution in self.economies.items()
        }
        return [
            Truth(case, _quantity(age), round(curves[rations][age], 9) + 0.0)
            for rations, _, cases in _FITS
            for case in cases.values()
            for age in _AGES
        ]


def _quantity(age: int) -> str:
    return f"curve at {age} weeks"


def _curves(
    panel: list[pd.DataFrame], clusters: list[str], options: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    """The curve under each clustering; none if the sample does not identify it up to the anchor."""
    try:
        fit = fit_scanner(panel, cluster=clusters, anchor=_ANCHOR, **options)
    except (InputError, NoSolutionError):
        return {}
    columns = ["estimate", "low", "high"]
    return {name: fit.curve(ALPHA, cluster=name).set_index("age")[columns] for name in clusters}
