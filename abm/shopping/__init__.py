"""Households who shop at a finite number of retailers (Pytka 2017)."""

from abm.shopping.simulation import Run, household_years, simulate

__all__ = ["Run", "household_years", "simulate"]
