"""Users' rules and subclasses, through every command that simulates."""

import numpy as np
import pytest

import stockout
from abm import panic, town

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::stockout.StockoutWarning")]

RULE = "def order(visit):\n    return visit.usual + ({extra} if visit.refused else 0.0)\n"


def anxious(extra):
    def order(visit):
        return visit.usual + (visit.parameters.extra if visit.refused else 0.0)

    return panic.Rules(order=order, parameters={"extra": extra})


def surplus(outcome):
    return outcome.tables["replications"]["consumer_surplus"].tolist()


@pytest.fixture(scope="module", params=["processes", "dask"])
def elsewhere(request):
    """Options that send every replication to another process."""
    if request.param == "processes":
        import loky

        with loky.ProcessPoolExecutor(1) as pool:
            yield {"executor": pool}
        return
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        yield {"scheduler": cluster.scheduler_address}


def test_a_sweep_varies_a_rules_parameter(elsewhere):
    found = stockout.sweep(
        "panic", {"rules.extra": [0, 3]}, agents=500, replications=2, rules=anxious(1), **elsewhere
    )
    standard = surplus(stockout.simulate("panic", 500, replications=2))
    changed = surplus(stockout.simulate("panic", 500, replications=2, rules=anxious(3)))
    assert surplus(found) == standard + changed and standard != changed


def test_subclasses_draw_the_same_numbers_on_any_worker(elsewhere):
    class Moody(town.Shopper):
        def order(self):
            return super().order() + self.random.random()

    class Strict(town.Retailer):
        def quota(self, store, week):
            return 3 + self.random.random()

    options = {"replications": 2, "shopper": Moody, "retailer": Strict}
    here = surplus(stockout.simulate("town", 200, workers=1, **options))
    assert surplus(stockout.simulate("town", 200, **options, **elsewhere)) == here
    assert here != surplus(stockout.simulate("town", 200, replications=2))


def test_verify_rejects_a_rule_only_if_it_leaves_the_limit(elsewhere):
    for extra, status in ((0, "passed"), (4, "failed")):
        found = stockout.verify(
            "panic", [500, 5_000, 50_000], replications=32, rules=anxious(extra), **elsewhere
        )
        assert found.results["status"] == status


def test_optimise_confirms_its_winner_under_the_rule(elsewhere):
    def confirmation(**options):
        free = {"retailers.shelf_target": (0.5, 1.5)}
        found = stockout.optimise("town", free, agents=500, replications=3, starts=1, **options)
        return found.results["confirmation"]

    rules = town.surge_pricing()
    assert confirmation(rules=rules, **elsewhere) == confirmation(rules=rules) != confirmation()


def test_a_statistic_reads_events_and_returns_a_series(elsewhere):
    def refusals(run):
        weeks = run.events.query("kind == 'refused'")["week"]
        return {"by_week": np.histogram(weeks, range(6))[0], "early": (weeks <= 5).sum()}

    options = {"agents": 300, "replications": 2, "rules": anxious(1), "events": True}
    found = stockout.sweep(
        "panic", {"rules.extra": [2]}, statistic=refusals, **options, **elsewhere
    )
    total = found.tables["series"]["mean"].sum()
    assert total == found.tables["points"]["early_mean"][0] > 0


def test_an_edited_rules_file_is_another_run(cli, tmp_path):
    def run(extra):
        (tmp_path / "mine.py").write_text(RULE.format(extra=extra))
        words = "simulate panic --agents 500 --replications 3 --rules mine.py --json --no-report"
        return cli(*words.split())

    first, again, edited = run(2.0), run(2.0), run(3.0)
    assert [done.json["timing"]["reused"] for done in (first, again, edited)] == [0, 3, 0]
    expected = stockout.simulate("panic", 500, replications=3, rules=anxious(3)).results
    assert edited.results["consumer_surplus"] == expected["consumer_surplus"]
    assert first.results == again.results != edited.results
