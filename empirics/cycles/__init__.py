"""Business-cycle statistics (Chen 2017, section 2.1 and appendix B)."""

from empirics.cycles.chronology import Chronology, nber
from empirics.cycles.dating import bry_boschan
from empirics.cycles.statistics import (
    Decumulation,
    auc,
    average_shares,
    contributions,
    decumulation,
    hp_cycle,
    leads_and_lags,
)

__all__ = [
    "Chronology",
    "Decumulation",
    "auc",
    "average_shares",
    "bry_boschan",
    "contributions",
    "decumulation",
    "hp_cycle",
    "leads_and_lags",
    "nber",
]
