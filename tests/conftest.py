import json
import os
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure():
    # A background job ignores Ctrl-C, and so would the commands that tests start and interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data_folder():
    """The real data sets, which are never part of the repository."""
    folder = os.environ.get("STOCKOUT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set STOCKOUT_DATA to the folder of real data sets")
    return Path(folder)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder.

    The result has `status`, `out`, `err` and, after --json, `json` and `results`.
    """
    from experiments.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments and out else {}
        return SimpleNamespace(
            status=stop.value.code, out=out, err=err, json=parsed, results=parsed.get("results")
        )

    return run


@pytest.fixture
def page():
    """A phone-sized page in headless Chromium. A script's error or a request fails the test."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("install Chromium to operate a report in a browser")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        page = browser.new_context(viewport={"width": 360, "height": 740}, offline=True).new_page()
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(("data:", "file:")) or faults.append(r.url))
        yield page
        browser.close()
    assert faults == []
