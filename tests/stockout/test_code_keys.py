import __future__

import importlib
import linecache
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import stockout
from stockout.code_keys import UNREADABLE, code_key, users_modules

CELL = """
import dataclasses, enum, functools, typing, numpy as np
WEIGHTS, KINDS = np.array([1.0, 2.0]), {"a", "b", "c"}
@functools.cache
def helper(x):
    return x + 10 if x < 0 else helper(x - 1)
class Pair(typing.NamedTuple):
    low: float = 0.125
class Side(enum.Enum):
    LEFT = 4
@dataclasses.dataclass
class Rule:
    cut: float = 0.5
    def apply(self, x):
        return [item * 7 for item in x] + [self.extra, self.more(), Pair().low, Side.LEFT.value]
    @functools.cached_property
    def extra(self):
        return 31
    @classmethod
    def more(cls):
        return 41
rule, first, second = Rule(cut=0.25), lambda: 51, lambda: 61
def statistic(run, power=3):
    return helper(1) * np.sum(rule.apply(WEIGHTS)) ** power * len(KINDS) + first()
"""
EDITS = [
    *[("2.0]", "2.5]"), ('"c"', '"d"'), ("+ 10", "+ 11"), ("* 7", "+ 7"), ("0.25", "0.3")],
    *[("power=3", "power=2"), ("np.sum", "np.max"), ("0.125", "0.75"), ("= 4", "= 5")],
    *[("31", "32"), ("41", "42"), ("51", "52"), ("first, second", "second, first")],
]


def key(source, has_source=True, flags=0):
    """As a notebook runs a cell, or else as the prompt does."""
    name = f"<cell-{hash(source)}>" if has_source else "<stdin>"
    if has_source:
        linecache.cache[name] = (len(source), None, source.splitlines(True), name)
    exec(compile(source, name, "exec", flags), scope := {"__name__": "__main__"})
    return code_key(scope["statistic"])


def test_layout_and_unrelated_code_do_not_count():
    assert key(CELL) == key(f"# a remark\n\n{CELL.replace('+ 10', '+  10')}\nunrelated = 1")
    later = __future__.annotations.compiler_flag
    assert key(CELL, flags=later) == key(f"\n{CELL}", flags=later)


@pytest.mark.parametrize("has_source", [True, False])
def test_everything_that_a_function_uses_counts(has_source):
    keys = [key(CELL.replace(*edit), has_source) for edit in [("", ""), *EDITS]]
    assert len(set(keys)) == len(keys)
    assert keys[0] == key(CELL, has_source)


def test_a_key_is_the_same_in_another_process(tmp_path):
    ending = "from stockout.code_keys import code_key\nprint(code_key(statistic))"
    (script := tmp_path / "script.py").write_text(CELL + ending)
    assert subprocess.check_output([sys.executable, script], text=True).strip() == key(CELL)


def test_what_python_keeps_about_a_class_does_not_count():
    """From Python 3.14 an annotated class holds a function that closes over its own namespace."""
    hidden = "import threading\nRule.__annotate_func__ = lambda _, lock=threading.Lock(): {}"
    assert key(CELL + hidden) == key(CELL)


def test_our_own_source_counts_unless_it_changed_after_the_import(tmp_path):
    shutil.copytree(Path(stockout.__file__).parent, tmp_path / "stockout")
    (tmp_path / "abm").mkdir()

    def source_key(text, then=""):
        (tmp_path / "abm" / "model.py").write_bytes(text)
        script = f"import time, stockout.code_keys as keys\n{then}\nprint(keys.source_key())"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    assert source_key(b"x = 1\r\n") == source_key(b"x = 1\n") != source_key(b"x = 2\n")
    edit = "time.sleep(0.05); open('abm/model.py', 'w').write('x = 3'); time.sleep(0.05)"
    assert source_key(b"x = 2\n", then=edit).startswith(UNREADABLE)


def test_code_that_cannot_be_followed_is_never_taken_for_another():
    lock = threading.Lock()
    first, second = (code_key(lambda _: lock.locked()) for _ in range(2))
    assert first != second and first.startswith(UNREADABLE)


def imports_for_itself(run):
    from my_tools.measures import gain

    return gain(run)


def test_modules_imported_in_a_body_are_followed_as_they_are_in_memory(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tools := tmp_path / "my_tools").mkdir()
    (tools / "measures.py").write_text("def gain(x):\n    from . import deep\n    return deep.f()")
    keys = []
    for value in (2, 300):
        (tools / "deep.py").write_text(f"def f():\n    return {value}\n")
        keys.append(code_key(imports_for_itself))  # the second time, edited but not yet reloaded
        importlib.reload(sys.modules["my_tools.deep"])
        keys.append(code_key(imports_for_itself))
    imported = users_modules(imports_for_itself)[1]
    for name in imported:
        del sys.modules[name]
    assert imported == {"my_tools", "my_tools.measures", "my_tools.deep"}
    assert keys[0] == keys[1] != keys[3] != keys[2]
