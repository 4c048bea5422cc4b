"""Shopping time by earnings and labour status (Pytka 2017, section III)."""

from empirics.time_use.estimation import TimeUseResult, fit_time_use
from empirics.time_use.plain import DiaryColumns

__all__ = ["DiaryColumns", "TimeUseResult", "fit_time_use"]
