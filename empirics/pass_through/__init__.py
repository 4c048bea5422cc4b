"""The pass-through of income shocks to spending (Blundell, Pistaferri and Preston 2008)."""

from typing import TYPE_CHECKING

from stockout.lazy import lazy_exports

if TYPE_CHECKING:
    from empirics.pass_through.estimation import fit_pass_through
    from empirics.pass_through.options import PanelColumns
    from empirics.pass_through.result import PassThroughResult

__all__ = ["PanelColumns", "PassThroughResult", "fit_pass_through"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "empirics.pass_through.estimation": "fit_pass_through",
        "empirics.pass_through.options": "PanelColumns",
        "empirics.pass_through.result": "PassThroughResult",
    },
)
