import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stockout
from experiments.optimising.command import optimise
from experiments.searching.free_keys import FreeKey, parse_free
from tests.experiments.toy_model import toy  # noqa: F401

BOTH = {"policy.x": (0, 1), "policy.y": (0, 1)}
pytestmark = pytest.mark.usefixtures("toy")


def search(free=BOTH, changes=None, **options):
    return optimise(stockout.load_scenario("toy", changes), free, workers=1, **options)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_narrow_hill_and_the_range_around_it(seed):
    results = search(seed=seed).results
    assert results["best"] == pytest.approx({"policy.x": 0.8, "policy.y": 0.3}, abs=2e-3)
    assert results["value"] == pytest.approx(2, abs=1e-3)
    assert results["baseline"] == pytest.approx(0.24)
    for key, centre, curvature in (("policy.x", 0.8, 400), ("policy.y", 0.3, 4)):
        reach = math.sqrt(0.05 * (2 - 0.24) / curvature)
        expected = [centre - reach, centre + reach]
        assert results["nearly_as_good"][key] == pytest.approx(expected, abs=2e-3)


def test_it_minimises_takes_counts_and_names_bounds():
    free = {"policy.count": (1, 200), "policy.y": (0.5, 1)}
    outcome = search(free, {"policy.count": 1}, minimise="loss")
    assert outcome.results["best"] == {"policy.count": 7, "policy.y": 0.5}
    assert outcome.results["at_bounds"] == ["policy.y"]
    assert any("outside the objective" in sentence for sentence in outcome.summary)


@pytest.mark.parametrize("trouble", ["policy.stalls", "policy.fails"])
def test_it_never_picks_a_point_without_a_converged_equilibrium(trouble):
    with pytest.warns(stockout.StockoutWarning, match="passed over"):
        outcome = search({"policy.x": (0, 1)}, {trouble: 0.6})
    assert outcome.results["best"]["policy.x"] == pytest.approx(0.2, abs=2e-3)
    around = outcome.tables["around"]
    assert around["value"].isna().equals(around["at"] >= 0.6)
    with pytest.raises(stockout.NoSolutionError, match="change the bounds"):
        search({"policy.x": (0.7, 1)}, {trouble: 0.6})


def test_it_says_when_nothing_helps():
    outcome = search({"rush.idle": (-1, 1)})
    assert outcome.summary[0].startswith("Nothing within the bounds beats")
    assert outcome.results["best"] == {"rush.idle": 0}
    assert outcome.results["nearly_as_good"] == {"rush.idle": [-1, 1]}


def test_populations_confirm_on_shared_draws_and_can_disagree():
    results = search({"policy.x": (0, 1)}, agents=100).results
    found = results["confirmation"]
    assert found["confirmed"] and found["difference_se"] < 0.05  # unpaired, it would be 30
    gain = results["value"] - results["baseline"]
    assert abs(found["difference"] - gain) < 4 * found["difference_se"]
    with pytest.warns(stockout.StockoutWarning, match="worse than the baseline"):
        ruled = search({"policy.x": (0, 1)}, agents=100, rules=lambda x: -5 * x)
    assert ruled.results["best"] == results["best"]
    assert not ruled.results["confirmation"]["confirmed"]
    assert "knows none of them" in ruled.summary[2]
    with pytest.raises(stockout.InputError, match="give --agents"):
        search(rules=lambda x: 0)


def test_the_command_resumes_and_writes_the_best_scenario(cli, tmp_path):
    flags = ["toy", "--free", "policy.x=0..1", "--workers", 1, "--json", "--out", "run"]
    first, again = cli("optimise", *flags, "--no-report"), cli("optimize", *flags)
    assert first.results == again.results and again.json["timing"]["reused"] > 50
    assert (tmp_path / "run" / "figures" / "objective.png").exists()
    stored = stockout.load_scenario(tmp_path / "run" / "scenario.toml")
    assert stored.policy.x == first.results["best"]["policy.x"]
    (tmp_path / "run" / "scenario.toml").write_text('model = "toy"')
    assert "scenario.toml is no part of this run" in cli("optimise", *flags).err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--free quota.unit=1..2", "did you mean 'units'"),
        ("--free quota.units=2..1", "reversed; write 1..2"),
        ("--free quota.units=2..2", "--set quota.units=2"),
        ("--free quota.units=1-2", "LOW..HIGH"),
        ("--free quota.units=1..inf", "two finite bounds"),
        ("--free quota.units=0..2", "greater than 0"),
        ("--free store.waves=1.5..4", "valid integer"),
        ("--free store.rule=0..1", "not a single number"),
        ("--free prices.weeks=0..1", "not a single number"),
        ("--free quota=0..1", "not a single number"),
        ("--free quota.end=0..1 --free quota.end=1..2", "given twice"),
        ("--free tax.start=2..3", "dates are out of order"),
        ("--free quota.end=0..1 --maximise social_welfar", "did you mean 'social_welfare'"),
        ("--free quota.end=0..1 --maximise visits --minimise visits", "not both"),
        ("--free quota.end=0..1 --replications 5", "give --agents"),
    ],
)
def test_bad_input_names_the_fix(cli, flags, words):
    done = cli("optimise", "town-fuel", *flags.split(), "--workers", 1)
    assert done.status == 2 and words in done.err


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(0, 1))
def test_bounds_and_places_survive_a_round_trip(low, width, place):
    ((name, (low, high)),) = parse_free([f"a.b = {low!r}..{low + width!r}"]).items()
    key = FreeKey(name, low, high, is_whole=False)
    assert low <= key.value(place) <= high
    assert key.place(key.value(place)) == pytest.approx(place, abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")
def test_it_does_as_well_as_a_fine_sweep_of_a_quota():
    from equilibrium.town import solve

    town = stockout.load_scenario("town-fuel", {"numerics.horizon": 8})
    swept = [
        solve(town.replace(quota={"units": units, "end": end})).town_results()["social_welfare"]
        for units in np.linspace(0.2, 2, 19)
        for end in np.linspace(0, 4, 21)
    ]
    results = optimise(town, {"quota.units": (0.2, 2), "quota.end": (0, 4)}, workers=1).results
    assert results["value"] >= max(swept) > results["baseline"]
