"""The pass-through of income shocks to spending (Blundell, Pistaferri and Preston 2008)."""

from empirics.pass_through.estimation import PassThroughResult, fit_pass_through
from empirics.pass_through.panel import PanelColumns

__all__ = ["PanelColumns", "PassThroughResult", "fit_pass_through"]
