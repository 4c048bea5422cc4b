"""A seed gives the events and results that it gave in the first release."""

import hashlib

import pytest

import abm.panic
import abm.town
import equilibrium.panic
import equilibrium.town
import stockout

# Scenario, changed keys, shoppers, a digest of who did what in which order, and `figures`.
RELEASED = [
    ("panic", {},
     3000, "8335b4381cb0a787",
     [68344.80207413, 62150.51366806, 41115.88186866, -123.9245130492, 0.007510861815909, 0.0,
      0.0]),
    ("panic",
     {"numerics.step": 0.1},
     30000, "bf53907988badfa8",
     [689899.2638372, 644044.1409597, 411633.3408332, -133.751697165, 0.006962879961641, 0.0, 0.0]),
    ("panic-gift-half",
     {"store.rule": "partial", "store.delivery_interval": 0.15, "parameters.exit_rate": 0.05},
     2000, "fa90031dfc1815c9",
     [64531.03553387, 27103.39370441, 31665.09791295, -13.60787593142, 0.0005, 0.0, 0.0]),
    ("town", {},
     3000, "9ce047dd5f6a84d2",
     [78458.41423913, 174993.8089743, 164926.4869046, -15.20601268276, 0.0003333333333333,
      2.508797531467, 1.984783036471]),
    ("town-dispersed",
     {"retailers.quota": 3, "retailers.quota_share": 0.4, "store.rule": "partial"},
     2000, "00cc1fc99b4ac227",
     [79412.63866637, 106284.7157221, 108179.3372204, -12.33206897243, 0.0005, 1.626727083531,
      1.143245998531]),
    ("town-cost-shock",
     {"parameters.exit_rate": 0.05,
      "store.rule": "all-or-nothing", "shoppers.alarm_weeks": 1},
     2000, "95ac1955efa2be92",
     [107018.6059639, 159667.4573205, 114368.4874437, -380.4838516608, 0.02222845749664,
      493.2548751217, 33.00006112372]),
    ("town",
     {"retailers.ordering": "steady"},
     2000, "c06cfcff7cb16afc",
     [47649.83259913, 34644.24136448, 27620.60961926, -21.48214947276, 0.001, 2.167591595266, 0.0]),
]  # fmt: skip


@pytest.mark.parametrize(("name", "keys", "agents", "digest", "figures"), RELEASED)
def test_seeded_runs_are_as_released(name, keys, agents, digest, figures):
    scenario = stockout.load_scenario(name, keys)
    solution = getattr(equilibrium, scenario.model).solve(scenario)
    run = getattr(abm, scenario.model).simulate(solution, agents, 7, replication=2, events=True)
    actors = run.events.filter(["shopper", "agent", "store", "kind"])
    text = actors.to_csv(index=False, lineterminator="\n")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest
    names = ("consumer_surplus", "peak_stockless", "best_response_gain", "order_amplification")
    found = [*run.events[["week", "order", "received"]].sum()]
    found += [run.results().get(name, 0) for name in names]
    assert found == pytest.approx(figures, rel=1e-8)
