import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import experiments
from equilibrium.panic.fixed_point import FixedPoint
from experiments.models.panic.adapter import ADAPTER

QUICK = ("--agents", "500,5e3,50_000", "--replications", 24, "--workers", 1)
HOSTILE = "<script>document.title='x'</script> [bold]$a_$ \x1b[31m"


def test_solve_prints_one_json_object_and_stores_it(cli):
    done = cli("solve", "panic", "--json", "--no-report")
    assert (done.status, done.json["format"]) == (0, 1)
    assert done.results["consumer_surplus"] == pytest.approx(-131.6, rel=0.015)
    assert experiments.open_run(done.json["folder"]).results == done.results
    assert experiments.solve("panic").results == done.results


@pytest.fixture
def stalling(monkeypatch):
    """Take away the method that ends stalls."""
    monkeypatch.setattr(FixedPoint, "cool", lambda search, *_: search.stages[-1])


def test_verify_is_inconclusive_while_the_limit_is_unconverged(cli, stalling):
    done = cli(
        "verify", "panic-early-notice", "--set", "numerics.step=0.05", *QUICK,
        "--json", "--no-report",
    )  # fmt: skip
    assert (done.status, done.results["status"]) == (1, "inconclusive")
    assert experiments.open_run(done.json["folder"]).summary[0].endswith("to compare with.")


def test_verify_runs_a_users_subclass(cli, tmp_path):
    (tmp_path / "greedy.py").write_text(
        "from abm.panic import Shopper\n"
        "class Greedy(Shopper):\n"
        "    def order(self):\n"
        "        return super().order() + 3\n"
    )
    options = ("--agents", "10,100,1000", "--replications", 8, "--workers", 1, "--no-report")
    done = cli("verify", "panic", "--rules", "greedy.py", *options)
    assert done.status == 1 and "converge to something else" in done.out
    assert "standard agents" in " ".join(done.out.split())


def test_observed_series_are_1_in_normal_times():
    calm = ADAPTER.solve(ADAPTER.scenario_type(parameters={"store_stock": 2}))
    series = ADAPTER.observed_series(calm)
    assert (series.pop("start").iloc[0], series.pop("end").iloc[-1]) == (0, pytest.approx(14))
    assert series.shape[1] == 4 and (series - 1).abs().max().max() < 0.03


def test_a_stalled_solve_exits_0_with_a_warning(cli, stalling):
    done = cli(
        "solve", "panic-early-notice", "--set", "numerics.step=0.05", "--json", "--no-report"
    )
    assert (done.status, done.results["converged"]) == (0, False)
    assert "warning: availability did not converge" in done.err


def test_simulate_on_both_engines_with_a_panel(cli):
    common = ("simulate", "panic", "--agents", "3e2", "--seed", 4, "--json", "--no-report")
    fast, slow = cli(*common, "--panel", "p.csv"), cli(*common, "--engine", "simpy")
    assert fast.results["visits"] == slow.results["visits"] == len(pd.read_csv("p.csv"))
    assert fast.json["timing"]["simulate_seconds"] > 0


def test_verify_passes_and_rejects_the_wrong_store(cli):
    done = cli("verify", "panic", *QUICK, "--json", "--no-report")
    assert (done.status, done.results["passed"], len(done.results["slopes"])) == (0, True, 4)
    done = cli("verify", "panic", *QUICK, "--set", "store.rule=all-or-nothing", "--no-report")
    assert done.status == 1
    assert "converge to something else" in done.out


@pytest.mark.slow
@pytest.mark.parametrize("name", ["panic", "panic-quota", "panic-tax", "panic-gift-quarter"])
def test_verify_on_a_full_ladder(name):
    ladder = [1_000, 4_000, 16_000, 64_000, 256_000]
    results = experiments.verify(name, ladder, workers=1).results
    assert results["passed"]
    judged = [item["slope"] for item in results["statistics"] if item["status"] == "passed"]
    assert len(judged) >= 3 and all(-0.6 < slope < -0.4 for slope in judged)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve panik", "did you mean 'panic'"),
        ("solve missing.toml", "no such file"),
        ("solve . ", "Is a directory"),
        ("solve panic --set shock.strat=2", "did you mean 'start'"),
        ("solve panic --set shock", "table.key=value"),
        ("solve panic --set title.x=1", "not a table"),
        ("solve panic --set parameters.stockout_cost=1", "Assumption 2"),
        ("simulate panic --agents 0", "at least 1"),
        ("simulate panic --agents 1e12", "at most"),
        ("simulate panic --agents many", "not a whole number"),
        ("simulate panic --agents nan", "not a whole number"),
        ("simulate panic --agents 10 --panel p.xls", "must end in"),
        ("verify panic --agents 100,1000", "100 times the smallest"),
        ("report nowhere", "not a run folder"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, tmp_path, arguments, message):
    done = cli(*arguments.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_report_loads_on_a_phone_and_keeps_text_as_text(cli, tmp_path):
    done = cli(
        "verify", "panic", *QUICK, "--set", f"title={HOSTILE}", "--out", "run", "--no-report"
    )
    assert "[bold]$a_$" in done.out and "\x1b" not in done.out
    assert cli("report", "run").status == 0
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:)', page)
    assert page.index("Passed:") < page.index("<img")
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("install Chromium to load the report in a browser")
    # A headless window has a least width, so the phone is a frame.
    (tmp_path / "phone.html").write_text(
        """<iframe src="run/report.html" width="360" onload="
        const page = this.contentDocument, root = page.documentElement;
        const shown = [...page.images].filter(image => image.naturalWidth && image.width > 280);
        document.title = `${shown.length} images, overflow ${root.scrollWidth - root.clientWidth}`
        "></iframe>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'c'}",
    ]
    loaded = subprocess.run(
        [*command, (tmp_path / "phone.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "<title>11 images, overflow 0</title>" in loaded.stdout


@pytest.mark.slow
def test_ctrl_c_leaves_no_file(tmp_path):
    command = [sys.executable, "-c", "from experiments.cli import main; main()"]
    experiments.simulate("panic", 10)  # so that the interrupt finds the engine, not the compiler
    arguments = ["simulate", "panic", "--agents", "5e7", "--out", "run"]
    with subprocess.Popen([*command, *arguments], cwd=tmp_path, stderr=subprocess.PIPE) as process:
        while not (tmp_path / "run").exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and b"Traceback" not in errors
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
