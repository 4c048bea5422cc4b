"""A Bayesian Markov-switching VAR (Chen 2017, section 2.2 and appendix A)."""

from empirics.msvar.comparison import compare
from empirics.msvar.model import MSVAR
from empirics.msvar.parameters import Parameters
from empirics.msvar.posterior import Posterior
from empirics.msvar.prior import Prior
from empirics.msvar.simulation import Simulation, simulate

__all__ = ["MSVAR", "Parameters", "Posterior", "Prior", "Simulation", "compare", "simulate"]
