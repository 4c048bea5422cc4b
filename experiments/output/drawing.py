"""Draw charts with matplotlib, without touching pyplot or its global settings."""

import io
import itertools
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

from experiments.output.charts import Band, Bars, Heatmap, Line, Panel, Points, Rule, Shade
from experiments.output.values import cell

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#888888"]
_LEGEND_LETTERS_PER_INCH = 13


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def make_figure(
    panels: Sequence[Panel], tables: Mapping[str, pd.DataFrame], width: float | None = None
) -> Figure:
    """The panels, up to three in a row, each `width` inches wide."""
    width = width or (6.4 if len(panels) == 1 else 4.2)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = (width * columns, max(3.4, 0.58 * width) * rows)
    with _quietly():
        figure = NotebookFigure(figsize=size, layout="constrained")
        for number, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, number)
            _draw_panel(axes, panel, tables)
            _add_legend(axes, width)
    return figure


def png(figure: Figure, dpi: int = 150) -> bytes:
    """The figure as an image."""
    with _quietly():
        figure.savefig(image := io.BytesIO(), format="png", dpi=dpi)
    return image.getvalue()


def whole_and_parts(figure: Figure, dpi: int = 150) -> list[bytes]:
    """Images of the figure and then of each panel, all cut from one drawing."""
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    with _quietly():
        canvas.draw()
        boxes: list[Bbox] = []
        for axes in figure.axes:
            box = axes.get_tightbbox(canvas.get_renderer()) or axes.bbox
            is_colour_bar = axes.get_label() == "<colorbar>"  # it follows its panel
            boxes.append(Bbox.union([boxes.pop(), box]) if is_colour_bar else box)
    pixels = np.asarray(canvas.buffer_rgba())
    parts, images = [pixels], []
    for box in boxes:
        left, low, right, high = np.maximum(box.padded(4).extents, 0).astype(int)
        parts.append(pixels[::-1][low:high, left:right][::-1])
    for part in parts:
        imsave(image := io.BytesIO(), np.ascontiguousarray(part), format="png", dpi=dpi)
        images.append(image.getvalue())
    return images


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        yield


def _text(words: str) -> str:
    """Keep dollar signs from starting a formula."""
    return words.replace("$", r"\$")


def _draw_panel(axes: Axes, panel: Panel, tables: Mapping[str, pd.DataFrame]) -> None:
    colors = itertools.count()
    for layer in panel.layers:
        if isinstance(layer, Shade | Rule):
            _draw_guide(axes, layer)
            continue
        groups = list(_groups(layer, tables[layer.table]))
        for number, (label, rows) in enumerate(groups):
            color = next(colors) if layer.color is None else layer.color + number
            look = {"label": _text(label), "color": _PALETTE[color % len(_PALETTE)]}
            if isinstance(layer, Heatmap):
                _draw_heatmap(axes, layer, rows)
            elif isinstance(layer, Bars):
                names = list(dict.fromkeys(x for _, group in groups for x in group[layer.x]))
                _draw_bars(axes, layer, rows, names, (number, len(groups)), look)
            else:
                _draw_series(axes, layer, rows, look)
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log")
    if panel.x_range:
        axes.set_xlim(*panel.x_range)
    if panel.y_range:
        axes.set_ylim(*panel.y_range)
        if tuple(panel.y_range) == (0, 1) and not panel.x_range:  # show a line that runs along 1
            for line in axes.lines:
                values = np.asarray(line.get_ydata(), float)
                line.set_clip_on(bool(np.any(np.abs(values - 0.5) > 0.5 + 1e-9)))
    axes.set_title(_text(textwrap.fill(panel.title, 48)), loc="left", fontsize=10)
    axes.set(xlabel=_text(panel.x_label), ylabel=_text(panel.y_label))
    axes.spines[["top", "right"]].set_visible(False)
    _style_axes(axes)


def _style_axes(axes: Axes) -> None:
    axes.tick_params(which="both", labelsize=9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(9)
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)


def _add_legend(axes: Axes, width: float) -> None:
    """Below the axis and its label, where it covers nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    room = int(_LEGEND_LETTERS_PER_INCH * width)
    labels = [textwrap.fill(label, room) for label in labels]
    columns = max(room // (max(map(len, labels)) + 6), 1)
    if sum(len(label) + 6 for label in labels) <= room:
        columns = len(labels)
    ticks = [label.get_window_extent().height for label in axes.xaxis.get_ticklabels()]
    inches = max(ticks, default=0) / axes.figure.dpi + 0.12 + 0.16 * bool(axes.get_xlabel())
    below = axes.transAxes + ScaledTranslation(0, -inches, axes.figure.dpi_scale_trans)
    place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    look: dict[str, Any] = {"fontsize": 8, "frameon": False, "columnspacing": 1.2}
    axes.legend(handles, labels, loc="upper center", ncols=columns, **place, **look)


def _groups(
    layer: Line | Band | Points | Bars | Heatmap, table: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame]]:
    for column, value in layer.where.items():
        table = table[table[column] == value]
    if layer.by is None:
        yield layer.label, table
        return
    for value, rows in table.groupby(layer.by, sort=False, observed=True):
        # A band takes its colour from the line of the same group, which holds the legend entry.
        silent = isinstance(layer, Band) and not layer.label
        yield "" if silent else f"{layer.label} {cell(value)}".strip(), rows


def _draw_guide(axes: Axes, layer: Shade | Rule) -> None:
    label = _text(layer.label)
    if isinstance(layer, Shade):
        fill: dict[str, Any] = {"color": "0.3", "alpha": layer.opacity}
        if layer.hatched:
            fill = {"fill": False, "hatch": "////", "edgecolor": "0.55"}
        for start, end in layer.spans:
            axes.axvspan(start, end, lw=0, label=label, **fill)
            label = ""
        return
    look: dict[str, Any] = {"color": "0.4", "lw": 0.8, "ls": "dotted", "label": label}
    if layer.x is not None:
        axes.axvline(layer.x, **look)
    if layer.y is not None:
        axes.axhline(layer.y, **look)


def _draw_series(
    axes: Axes, layer: Line | Band | Points, rows: pd.DataFrame, look: dict[str, Any]
) -> None:
    def values(column: str) -> Any:
        return layer.scale * rows[column].to_numpy(dtype=float, na_value=np.nan)

    x = rows[layer.x]
    if not pd.api.types.is_numeric_dtype(x) and not pd.api.types.is_datetime64_any_dtype(x):
        x = x.map(cell).map(_text)
    if isinstance(layer, Line):
        axes.plot(x, values(layer.y), ls=layer.style, lw=1.4, **look)
    elif isinstance(layer, Band):
        axes.fill_between(x, values(layer.low), values(layer.high), alpha=0.25, lw=0, **look)
    else:
        axes.plot(x, values(layer.y), "o", ms=4 if len(rows) < 40 else 2, **look)
        if layer.low and layer.high:
            axes.vlines(x, values(layer.low), values(layer.high), color=look["color"], lw=1)


def _draw_bars(
    axes: Axes,
    layer: Bars,
    rows: pd.DataFrame,
    names: list[Any],
    place: tuple[int, int],
    look: dict[str, Any],
) -> None:
    number, count = place
    width = 0.8 / count
    x = np.array([names.index(name) for name in rows[layer.x]]) - 0.4 + width * (number + 0.5)
    axes.bar(x, layer.scale * rows[layer.y].astype(float), width, **look)
    labels = [_text(cell(name)) for name in names]
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if len("".join(labels)) > 40 else {}
    axes.set_xticks(range(len(names)), labels, **slant)


def _draw_heatmap(axes: Axes, layer: Heatmap, rows: pd.DataFrame) -> None:
    grid = rows.pivot_table(layer.value, layer.y, layer.x, dropna=False, observed=True)
    places = []
    for axis, names in ((axes.xaxis, grid.columns), (axes.yaxis, grid.index)):
        # A few values, as in a sweep, get equal cells with their own labels.
        if len(names) > 16 and pd.api.types.is_numeric_dtype(names):
            at = names.to_numpy(dtype=float)
            padded = np.r_[2 * at[0] - at[1], at, 2 * at[-1] - at[-2]]
            places.append((padded[:-1] + padded[1:]) / 2)
        else:
            places.append(np.arange(len(names) + 1) - 0.5)
            axis.set_ticks(range(len(names)), [_text(cell(name)) for name in names])
    values = layer.scale * grid.to_numpy(dtype=float, na_value=np.nan)
    mesh = axes.pcolormesh(*places, values, cmap="YlGnBu", vmax=layer.top)
    extend = "neither" if layer.top is None else "max"
    _style_axes(axes.figure.colorbar(mesh, ax=axes, label=_text(layer.label), extend=extend).ax)
