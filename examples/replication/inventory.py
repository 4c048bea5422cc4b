"""Chen (2017), section 3, under our closure: does search make inventories asymmetric?"""

import stockout
from abm.inventory import deviation_losses, quarterly_panel, simulate
from empirics.cycles import average_shares, bry_boschan, contributions
from equilibrium.inventory import solve


def main() -> None:
    scenario = stockout.load_scenario("inventory").replace(panel={"trend": 0.004})

    # The continuum, beside its linearised and frozen-search controls.
    outcome = stockout.solve(scenario)
    print(*outcome.summary, sep="\n")
    print(outcome.tables["phase_shares"].to_string(index=False), end="\n\n")
    print(outcome.tables["cycle_moments"].to_string(index=False), end="\n\n")

    # One sample of 75 years, measured as the paper measures the US, with and without search.
    for label, frozen in (("with search", False), ("search frozen", True)):
        run = simulate(solve(scenario, frozen_search=frozen), agents=100_000, seed=0)
        panel = quarterly_panel(run.series, scenario)
        phases = contributions(
            panel["inventory_investment"], panel["gdp"], bry_boschan(panel["gdp"])
        )
        print(label, average_shares(phases).to_string(index=False), sep="\n", end="\n\n")

    print(deviation_losses(solve(scenario)).to_string(index=False))


if __name__ == "__main__":
    main()
