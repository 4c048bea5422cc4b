"""The verdicts in docs/scorecard.md are the record; `make docs` rewrites it after a real change."""

import math
import os
import re
from pathlib import Path

import pytest

import stockout
from experiments.replication.claims import Claim, judge, read_claims, score
from experiments.replication.scorecard import PAPERS, tally

PAGE = Path(__file__).parents[2] / "docs" / "scorecard.md"
WORDS = {"reproduced": "matches", "fitted": "matches", "not-reproduced": "misses", "": ""}


def section(paper):
    return PAGE.read_text(encoding="utf-8").split(f"## {paper}:")[1].split("\n## ")[0]


def recorded(paper):
    """Each row's verdicts as printed and under the fit, without the values."""
    rows = [line.split(" | ") for line in re.findall(r"^\| (.*) \|$", section(paper), re.M)]
    return {
        row[0]: [text.rpartition(": ")[2] for text in row[4:6]]
        for row in rows
        if row[0] not in ("id", "---")
    }


def in_words(claim):
    if claim["verdict"] == "needs-data":
        return ["needs data", ""]
    printed = "not computable" if claim["fit_id"] == claim["id"] else WORDS[claim["verdict"]]
    return [printed, WORDS[claim["fit_verdict"]]]


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_no_verdict_changes(paper, cli):
    data, expected = os.environ.get("STOCKOUT_DATA", ""), recorded(paper)
    flags = ["--data", data]
    if not (data and Path(data).is_dir()):
        flags = []
        expected |= {claim.id: ["needs data", ""] for claim in read_claims(paper) if claim.needs}
    done = cli("replicate", paper, *flags, "--json", "--workers", 1, "--no-report")
    assert done.status == 0
    claims = done.results["claims"]
    assert {claim["id"]: in_words(claim) for claim in claims} == expected
    assert [claim["id"] for claim in claims if claim["reason"] == "cause unknown"] == []
    for row in done.results["conclusions"]:
        assert f"{row['what']}: **{row['verdict']}**" in section(paper) or not flags
    stored = stockout.open_run(done.json["folder"])
    layers = [x for chart in stored.charts for panel in chart.panels for x in panel.layers]
    assert layers and all(x.x in stored.tables[x.table] for x in layers if hasattr(x, "table"))


@pytest.mark.parametrize("paper", PAPERS)
def test_every_claim_has_one_row(paper):
    claims = read_claims(paper)
    assert sorted(claim.id for claim in claims) == sorted(recorded(paper))
    assert len({(claim.where, claim.what) for claim in claims}) == len(claims)
    assert all(claim.fit for claim in claims if claim.fit_id)


def test_only_claims_are_counted_and_each_once():
    """The panic paper prints one direct loss ten times, and sums of its rows many more."""
    claims = read_claims("panic")
    exact = {key: claim.published for claim in claims for key in (claim.id, claim.fit_id)}
    counted = sum(claim.kind == "claim" for claim in claims)

    def counts(changes):
        found = tally(score("panic", exact | changes)).results["counts"]
        return {name: count for name, count in found.items() if count}

    assert counts(dict.fromkeys(["lf_4", "lf_12", "sw_1", "cs_6_fitted"], 0)) == {
        "reproduced": counted
    }
    assert counts({"lf_1": 0, "cs_6": 0, "cs_7": 0, "cs_7_fitted": 0}) == {
        "reproduced": counted - 3,
        "fitted": 1,
        "not-reproduced": 2,
    }


@pytest.mark.parametrize(
    ("outcomes", "words"),
    [
        (["reproduced"], "holds"),
        (["reproduced", "fitted"], "holds only under a fit"),
        (["reproduced", "not-reproduced"], "holds in part"),
        (["fitted", "undetermined"], "holds in part, under a fit"),
        (["not-reproduced", "undetermined"], "does not hold"),
        (["undetermined"], "is not borne out by our version"),
        (["reproduced", "needs-data"], "needs data"),
    ],
)
def test_a_conclusion_is_judged_by_its_rows(outcomes, words):
    assert judge(outcomes) == words


@pytest.mark.parametrize(
    ("claim", "computed", "verdict"),
    [
        ({}, 1.05, "reproduced"),
        ({}, 1.2, "not-reproduced"),
        ({}, math.nan, "not-reproduced"),
        ({"fit": "a fit"}, 1.05, "fitted"),
        ({"fit": "a fit"}, 0.8, "undetermined"),
        ({"fit": "a fit", "fit_id": "y"}, 1.05, "reproduced"),
        ({"fit": "a fit", "fit_id": "y"}, 0.8, "not-reproduced"),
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
