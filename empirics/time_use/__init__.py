"""Shopping time by earnings and labour status (Pytka 2017, section III)."""

from typing import TYPE_CHECKING

from stockout.lazy import lazy_exports

if TYPE_CHECKING:
    from empirics.time_use.estimation import fit_time_use
    from empirics.time_use.options import DiaryColumns
    from empirics.time_use.result import TimeUseResult

__all__ = ["DiaryColumns", "TimeUseResult", "fit_time_use"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "empirics.time_use.estimation": "fit_time_use",
        "empirics.time_use.options": "DiaryColumns",
        "empirics.time_use.result": "TimeUseResult",
    },
)
