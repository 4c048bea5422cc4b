"""Progress with the time left.

A terminal or a notebook gets a bar, and a log file a line now and then. Short work shows nothing.
"""

import bisect
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from html import escape
from typing import TypeVar

from stockout.display import in_notebook, progress_html

_Item = TypeVar("_Item")

_BAR_DELAY, _BAR_INTERVAL = 1.0, 0.25
_LINE_DELAY, _LINE_INTERVAL = 5.0, 60.0
_SCREEN = threading.Lock()  # bars within bars would overwrite each other, so the outermost wins


class Progress:
    """Counts finished steps. Steps of unequal length carry weights that add up to `weight`."""

    def __init__(
        self, label: str, total: int, shown: bool, done: int = 0, weight: float | None = None
    ) -> None:
        self.label, self.total, self.shown, self.done = label, total, shown, done
        self._weight = total - done if weight is None else weight
        self._marks = [(time.monotonic(), 0.0)]
        self._latest = self._marks[0]

    def advance(self, steps: int = 1, weight: float | None = None) -> None:
        """Count `steps` more as finished."""
        self.done += steps
        self._latest = (time.monotonic(), self._latest[1] + (steps if weight is None else weight))
        if self._latest[0] - self._marks[-1][0] >= 1:
            self._marks.append(self._latest)

    def say(self, message: str) -> None:
        """Print a remark about how the work is going."""
        if self.shown:
            with suppress(OSError):  # a full disk or a closed terminal must not end the work
                print(message, file=sys.stderr, flush=True)

    def seconds_left(self) -> float | None:
        """At the pace of the latter half of the work so far, which leaves out a slow start."""
        now, finished = self._latest
        halfway = (self._marks[0][0] + now) / 2
        then, before = self._marks[bisect.bisect(self._marks, halfway, key=lambda m: m[0]) - 1]
        if finished <= before:
            return None
        left = (self._weight - finished) * (now - then) / (finished - before)
        return max(left - (time.monotonic() - now), 0.0)

    def status(self) -> str:
        """As in "120 of 1,000, about 3 min left"."""
        left = self.seconds_left()
        return f"{self.done:,} of {self.total:,}" + (f", about {_span(left)} left" if left else "")

    def _draw_bar(self, over: threading.Event) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, TextColumn
        from rich.progress import Progress as Display

        with Display(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[status]}"),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        ) as display:
            task = display.add_task(self.label, total=self._weight, status=self.status())
            while not over.wait(_BAR_INTERVAL):
                display.update(task, completed=self._latest[1], status=self.status(), refresh=True)

    def _html(self) -> str:
        return progress_html(self.label, self._latest[1], self._weight, self.status())

    def _show(self, over: threading.Event) -> None:
        if in_notebook():
            return _show_in_notebook(self._html, over)
        if sys.stderr is not None and sys.stderr.isatty():
            if not over.wait(_BAR_DELAY):
                with suppress(OSError):
                    self._draw_bar(over)
            return
        pause = _LINE_DELAY
        while not over.wait(pause):
            self.say(f"{self.label}: {self.status()}")
            pause = min(2 * pause, _LINE_INTERVAL)


def _show_in_notebook(html: Callable[[], str], over: threading.Event) -> None:
    from IPython.display import display

    if over.wait(_BAR_DELAY):
        return
    handle = display({"text/html": html()}, raw=True, display_id=True)
    while not over.wait(_BAR_INTERVAL):
        handle.update({"text/html": html()}, raw=True)
    handle.update({"text/html": ""}, raw=True)


@contextmanager
def _painting(paint: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `paint` in a thread, and set its event when the block ends."""
    over = threading.Event()
    painter = threading.Thread(target=paint, args=(over,), daemon=True)
    painter.start()
    try:
        yield
    finally:
        over.set()
        painter.join()


@contextmanager
def elapsed_time(label: str, shown: bool) -> Iterator[None]:
    """In a notebook, count the seconds of work that has no steps, such as solving or compiling."""
    started = time.monotonic()

    def html() -> str:
        return "" if _SCREEN.locked() else f"{escape(label)}: {_span(time.monotonic() - started)}"

    is_shown = shown and in_notebook()
    with _painting(partial(_show_in_notebook, html)) if is_shown else nullcontext():
        yield


def _span(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60:,} h {minutes % 60} min"


@contextmanager
def progress(
    label: str, total: int, shown: bool, *, done: int = 0, weight: float | None = None
) -> Iterator[Progress]:
    """Show the progress of `total` steps while the block runs; call `advance` after each.

    `done` steps were finished earlier, and `weight` is that of the others.
    """
    counter = Progress(label, total, shown, done, weight)
    if not (shown and _SCREEN.acquire(blocking=False)):
        yield counter
        return
    try:
        with _painting(counter._show):
            yield counter
    finally:
        _SCREEN.release()


def track(items: Collection[_Item], label: str, shown: bool) -> Iterator[_Item]:
    """Loop over `items`, showing progress."""
    with progress(label, len(items), shown) as counter:
        for item in items:
            yield item
            counter.advance()
