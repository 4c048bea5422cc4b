"""Households who shop at a finite number of retailers (Pytka 2017)."""

from abm.shopping.run import Run
from abm.shopping.simulation import household_years, simulate

__all__ = ["Run", "household_years", "simulate"]
