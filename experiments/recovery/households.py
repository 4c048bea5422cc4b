"""The time-use and pass-through estimators on the shopping model's households."""

from typing import ClassVar

import pandas as pd

from abm.shopping import household_years
from empirics.pass_through import fit_pass_through
from empirics.regression import Regression
from empirics.time_use import DiaryColumns, fit_time_use
from equilibrium.shopping import Scenario, solve
from experiments.montecarlo import Sample, Samples
from experiments.recovery.scoring import mean_and_error
from experiments.recovery.study import ALPHA, Study, Truth, label

_POPULATION_SAMPLES = (
    25  # each of four times the largest sample, so the truth has a tenth of its error
)


class _HouseholdStudy(Study):
    unit = "households"
    limits = (130, 1_000_000)
    years: ClassVar[int]

    def __init__(self) -> None:
        self.solution = solve(Scenario()).with_population(agents={"years": self.years})

    @classmethod
    def population(cls, largest: int) -> tuple[int, int]:
        # Small samples have a bias of their own, which must not pass for the truth.
        return 4 * max(largest, cls.sizes[-1]), _POPULATION_SAMPLES

    def cross_sections(self, size: int, seed: int, number: int) -> list[pd.DataFrame]:
        return list(household_years(self.solution, size, seed, replication=number))


def _intervals(fit: Regression) -> pd.DataFrame:
    return fit.conf_int(ALPHA).assign(estimate=fit.params)[["estimate", "low", "high"]]


def _truth(population: Samples, case: str, quantity: str, source: str) -> Truth:
    return Truth(case, quantity, *mean_and_error(population[label(source, quantity)][:, 0]))


class TimeUseStudy(_HouseholdStudy):
    """The auxiliary regression of Pytka (2017), against the whole population's."""

    title = "Recovery: the time-use regression"
    sizes = (325, 1300, 2600)
    replications = 120
    bytes_per_unit = 5000
    years = 3
    plotted = ("retired", "top third", "ten years of age")
    design = (
        "Households of the shopping model report their minutes once, with classical errors, or "
        "in three years, with errors clustered by household. 'Fixed cut-off' draws the line of the "
        "top third at one income in all samples. The truth is the same regression on the whole "
        "population."
    )
    _CASES = ("cross-section", "panel", "panel, fixed cut-off")
    _TERMS = (("retired", 1), ("top_tertile", 1), ("age", 10))

    def __init__(self) -> None:
        super().__init__()
        # Any line near the tertile will do, since the truth is taken at the same line.
        workers = self.cross_sections(50_000, 0, 0)[-1].query("retired == 0")
        self.cut_off = workers["income"].quantile(2 / 3)

    def trial(self, size: int, seed: int, number: int) -> Sample:
        cross_sections, found = self.cross_sections(size, seed, number), {}
        panel = pd.concat(cross_sections)
        is_top = (panel["income"] > self.cut_off) & (panel["retired"] == 0)
        marked = panel.drop(columns="income").assign(top_tertile=is_top.astype(float))
        fits = (
            fit_time_use(cross_sections[-1]),
            fit_time_use(panel),
            fit_time_use(marked, columns=DiaryColumns(controls=["top_tertile"])),
        )
        for case, fit in zip(self._CASES, fits, strict=True):
            fitted = _intervals(fit.regressions["auxiliary"])
            for quantity, (term, scale) in zip(self.plotted, self._TERMS, strict=True):
                found[label(case, quantity)] = scale * fitted.loc[term]
        return found

    def truths(self, population: Samples) -> list[Truth]:
        return [
            _truth(population, case, name, case) for case in self._CASES for name in self.plotted
        ]


class PassThroughStudy(_HouseholdStudy):
    """The covariance ratio, against the population's regression on the true shocks."""

    title = "Recovery: the pass-through of income shocks"
    sizes = (650, 2600, 10_400)
    replications = 120
    bytes_per_unit = 8000
    years = 10
    plotted = ("permanent", "transitory")
    design = (
        "Households of the shopping model are followed for ten years. The truth is the whole "
        "population's regression on the true shocks. 'Ratio, own limit' is scored against the "
        "population's ratio instead, which tests the standard errors alone."
    )
    _RATIO, _OWN, _SHOCKS = "covariance ratio", "ratio, own limit", "observed shocks"

    def trial(self, size: int, seed: int, number: int) -> Sample:
        fitted = _intervals(fit_pass_through(pd.concat(self.cross_sections(size, seed, number))))
        return {
            label(case, term): fitted.loc[prefix + term]
            for case, prefix in ((self._RATIO, ""), (self._OWN, ""), (self._SHOCKS, "true_"))
            for term in self.plotted
        }

    def truths(self, population: Samples) -> list[Truth]:
        sources = {self._RATIO: self._SHOCKS, self._OWN: self._OWN, self._SHOCKS: self._SHOCKS}
        return [
            _truth(population, case, term, source)
            for case, source in sources.items()
            for term in self.plotted
        ]
