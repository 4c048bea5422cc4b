import io
import sys
import time

import pytest

from experiments.output import progress as module
from experiments.output.progress import Progress, progress, track


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module.time, "monotonic", lambda: now[0])
    return now


def test_time_left_forgets_a_slow_start(clock):
    counter = Progress("Work", 1000, shown=False, done=100)
    assert counter.status() == "100 of 1,000"
    for seconds in [30] + [2] * 99:
        clock[0] += seconds
        counter.advance()
    assert counter.seconds_left() == pytest.approx(800 * 2)
    assert counter.status() == "200 of 1,000, about 27 min left"


def test_time_left_follows_the_weights_and_counts_down(clock):
    counter = Progress("Work", 3, shown=False, weight=111)
    clock[0] = 100_000
    counter.advance(weight=100)
    clock[0] += 200
    assert counter.status() == "1 of 3, about 3 h 0 min left"


def test_short_work_shows_nothing(capsys):
    assert list(track([1, 2], "Work", shown=True)) == [1, 2]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_long_work_shows_the_time_left_and_only_the_outer_bar(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("_BAR_DELAY", "_BAR_INTERVAL", "_LINE_DELAY"):
        monkeypatch.setattr(module, name, 0.01)
    with progress("[b]Outer", 10**6, shown=True) as outer, progress("Inner", 5, shown=True):
        time.sleep(0.01)
        outer.advance()
        for _ in range(3000):
            if "left" in screen.getvalue():
                break
            time.sleep(0.01)
    assert "[b]Outer" in screen.getvalue()
    assert "1 of 1,000,000, about" in screen.getvalue()
    assert "Inner" not in screen.getvalue()
