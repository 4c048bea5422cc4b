"""The verdicts in docs/scorecard.md are the record; `make docs` rewrites it after a real change."""

import math
import os
import re
from pathlib import Path

import pytest

import experiments
from experiments.replication.claims import Claim, read_claims
from experiments.replication.scorecard import PAPERS

PAGE = Path(__file__).parents[2] / "docs" / "scorecard.md"


def recorded(paper):
    section = PAGE.read_text(encoding="utf-8").split(f"## {paper}:")[1].split("\n## ")[0]
    rows = [line.split(" | ") for line in re.findall(r"^\| (.*) \|$", section, re.M)[2:]]
    return {row[0]: row[6] for row in rows}


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_no_verdict_changes(paper, cli):
    data, expected = os.environ.get("STOCKOUT_DATA", ""), recorded(paper)
    flags = ["--data", data]
    if not (data and Path(data).is_dir()):
        flags = []
        expected |= {claim.id: "needs-data" for claim in read_claims(paper) if claim.needs}
    done = cli("replicate", paper, *flags, "--json", "--workers", 1, "--no-report")
    assert done.status == 0
    claims = done.results["claims"]
    assert {claim["id"]: claim["verdict"] for claim in claims} == expected
    assert [claim["id"] for claim in claims if claim["reason"] == "cause unknown"] == []
    stored = experiments.open_run(done.json["folder"])
    layers = [x for chart in stored.charts for panel in chart.panels for x in panel.layers]
    assert layers and all(x.x in stored.tables[x.table] for x in layers if hasattr(x, "table"))


@pytest.mark.parametrize("paper", PAPERS)
def test_the_page_lists_every_claim_once(paper):
    assert [claim.id for claim in read_claims(paper)] == list(recorded(paper))


@pytest.mark.parametrize(
    ("claim", "computed", "verdict"),
    [
        ({}, 1.05, "reproduced"),
        ({}, 1.2, "not-reproduced"),
        ({}, math.nan, "not-reproduced"),
        ({"fit": "a fit"}, 1.05, "fitted"),
        ({"fit": "a fit"}, 0.8, "not-reproduced"),
        ({"needs": "a file"}, None, "needs-data"),
        ({"needs": "a file"}, 3.0, "not-reproduced"),
        ({"relation": "above"}, 3.0, "reproduced"),
        ({"relation": "below"}, 3.0, "not-reproduced"),
        ({"published": True}, False, "not-reproduced"),
    ],
)
def test_the_verdict_follows_from_the_numbers(claim, computed, verdict):
    given = {"id": "x", "where": "", "what": "", "published": 1.0, "tolerance": 0.1} | claim
    assert Claim(**given).verdict(computed)[0] == verdict


def test_bad_input(cli, tmp_path):
    assert "did you mean 'panic'" in cli("replicate", "panik").err
    done = cli("replicate", "--data", tmp_path)
    assert done.status == 2 and "subfolders" in done.err
