"""The manual's examples run, its links resolve, and its reference is complete."""

import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer.main

import stockout
from experiments.cli.program import app
from experiments.replication.scorecard import PAPERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("stockout ")]


def by_page(pages, slow=()):
    return [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page in slow))
        for page in pages
    ]


@pytest.mark.parametrize("page", by_page([p for p in PAGES if blocks(p, "python")], PAGES[1:]))
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    if page.name == "README.md":
        printed = capsys.readouterr().out
        limit, shoppers = map(float, printed.split()[:2])
        assert limit == pytest.approx(-20.5, abs=0.05) and "-9.4" in printed
        error = namespace["finite"].results["standard_errors"]["consumer_surplus"]
        assert shoppers == pytest.approx(limit, abs=4 * error)


@pytest.mark.slow
def test_the_tutorials_commands_run(cli):
    for words in commands(ROOT / "docs" / "tutorial.md"):
        done = cli(*(words[:-2] if ">" in words else words))
        assert done.status == 0, (words, done.err)
        if ">" in words:
            Path(words[-1]).write_text(done.out, encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_replication_scripts_run(paper, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = ROOT / "examples" / "replication" / f"{paper}.py"
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", by_page(PAGES))
def test_commands_flags_scenarios_and_links_exist(page, tmp_path):
    for words in commands(page):
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {flag for item in command.params for flag in item.opts + item.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= known
    for block in blocks(page, "toml"):
        if block.startswith("model"):
            (tmp_path / "s.toml").write_text(block, encoding="utf-8")
            stockout.load_scenario(tmp_path / "s.toml")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_lists_exactly_the_public_names():
    text = (ROOT / "docs" / "api" / "names.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w.]+)` \| (.*) \|$", text, re.M)
    assert len(rows) >= 14
    for package, names in rows:
        assert re.findall(r"`(\w+)`", names) == importlib.import_module(package).__all__


@pytest.mark.parametrize("model", PAPERS)
def test_a_models_page_names_all_its_parameters(model):
    text = (ROOT / "docs" / "models" / f"{model}.md").read_text(encoding="utf-8")
    keys = stockout.load_scenario(model).model_dump()["parameters"]
    assert [key for key in keys if key not in text] == []
