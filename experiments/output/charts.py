"""Figures as data.

A chart names columns of a run's tables and is stored in `run.json`, so a report can be redrawn
without the model that made it. Field names here are part of the run-folder format.
`color` indexes the palette; without one, each layer or group takes the next colour.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Style = Literal["solid", "dashed", "dotted"]


@dataclass(frozen=True)
class _Series:
    table: str
    x: str
    label: str = field(default="", kw_only=True)
    by: str | None = field(default=None, kw_only=True)  # one series per value of this column
    where: dict[str, Any] = field(default_factory=dict, kw_only=True)  # keep rows that equal these
    color: int | None = field(default=None, kw_only=True)
    scale: float = field(default=1.0, kw_only=True)  # multiplies the values, say by 100


@dataclass(frozen=True)
class Line(_Series):
    """A line through (x, y)."""

    y: str
    style: Style = "solid"
    kind: Literal["line"] = "line"


@dataclass(frozen=True)
class Band(_Series):
    """The area between two columns."""

    low: str
    high: str
    kind: Literal["band"] = "band"


@dataclass(frozen=True)
class Points(_Series):
    """Markers, with optional intervals."""

    y: str
    low: str | None = None
    high: str | None = None
    kind: Literal["points"] = "points"


@dataclass(frozen=True)
class Bars(_Series):
    """Bars over categories, side by side for each group."""

    y: str
    kind: Literal["bars"] = "bars"


@dataclass(frozen=True)
class Heatmap(_Series):
    """`value` over the grid of x and y, from a long table; `label` names the colour bar."""

    y: str
    value: str
    top: float | None = None  # values above share the darkest colour
    kind: Literal["heatmap"] = "heatmap"


@dataclass(frozen=True)
class Shade:
    """Grey (start, end) spans of the x axis, such as recessions."""

    spans: Sequence[tuple[float, float]]
    label: str = ""
    opacity: float = 0.15
    kind: Literal["shade"] = "shade"
    hatched: bool = False  # in place of grey, as for periods that were left out


@dataclass(frozen=True)
class Rule:
    """A thin reference line at one x or one y."""

    x: float | None = None
    y: float | None = None
    label: str = ""
    kind: Literal["rule"] = "rule"


Layer = Line | Band | Points | Bars | Heatmap | Shade | Rule


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    layers: Sequence[Layer]
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Chart:
    """A figure: saved as `figures/<name>.png`, and reflowed panel by panel in the report."""

    name: str
    title: str
    panels: Sequence[Panel]
    caption: str = ""
