"""Users' files that have the names of our packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

COMMAND = str(Path(sys.executable).with_name("stockout"))


@pytest.fixture
def project(tmp_path):
    """Write a user's files, and run a command among them."""

    def run(files, *command, **environment):
        for name in files:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"MINE = {name!r}\n")
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True
        )

    return run


@pytest.mark.parametrize(
    "file",
    [
        *(f"{package}/trial.py" for package in ("experiments", "abm", "equilibrium", "empirics")),
        "experiments/deep/trial.py",
        "experiments/models/network.py",  # a folder with the name of one of ours
        "experiments/models.py",
        "experiments/simulate.py",  # the name of one of our functions
    ],
)
def test_a_users_folder_without_an_init_keeps_importing(project, file):
    package, _, module = file.removesuffix(".py").replace("/", ".").rpartition(".")
    code = f"from {package} import {module}; print({module}.MINE)"
    done = project([file], sys.executable, "-c", code)
    assert (done.stdout.strip(), done.stderr) == (file, "")


def test_the_front_door_works_beside_such_a_folder(project):
    code = """
import experiments.scenarios, experiments.models.network, stockout
print(stockout.scenarios()["panic"] != "", experiments.scenarios.MINE)"""
    files = ["experiments/scenarios.py", "experiments/models/network.py"]
    done = project(files, sys.executable, "-c", code)
    assert done.stdout.split() == ["True", files[0]], done.stderr


@pytest.mark.parametrize(
    "file", ["abm.py", "equilibrium.py", "experiments/__init__.py", "experiments/models.py"]
)
def test_a_file_that_hides_ours_is_named(project, file, tmp_path):
    done = project([file], sys.executable, "-c", "import stockout; stockout.solve('panic')")
    assert f"{tmp_path / file} hides" in done.stderr.splitlines()[-1]


def test_it_is_named_also_where_python_itself_refuses_the_import(project, tmp_path):
    done = project(["abm.py"], sys.executable, "-c", "import stockout; import abm.panic")
    assert f"{tmp_path / 'abm.py'} hides" in done.stderr


def test_the_command_line_always_works(project):
    files = ["abm.py", "equilibrium.py", "empirics/__init__.py", "experiments/cli.py"]
    done = project(files, sys.executable, "-m", "stockout", "scenarios", "storage")
    assert (done.returncode, done.stderr) == (0, "")
    files = ["stockout.py", "experiments.py"]
    done = project(files, COMMAND, "simulate", "storage", "--no-report", "--quiet", PYTHONPATH=".")
    assert (done.returncode, done.stderr) == (0, "")
