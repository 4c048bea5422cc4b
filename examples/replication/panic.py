"""Tables 2 and 3 of Noda and Teramoto (2021), with 100,000 shoppers beside each run."""

import pandas as pd

from abm.panic import simulate
from equilibrium.panic import Gift, Prices, Quota, Scenario, Shock, Tax, solve

# The paper gives the price only up to week 4. The rest of this path is a fit.
WEEKS = (0, 4, 8, 16)

RUNS = {
    "1 benchmark": Scenario(shock=Shock()),
    "2 large shock": Scenario(shock=Shock(search_cost=55)),
    "3 small shock": Scenario(shock=Shock(search_cost=45)),
    "4 no notice": Scenario(shock=Shock(start=0, lifting=4, end=7)),
    "5 early notice": Scenario(shock=Shock(start=2, lifting=6, end=9)),
    "6 price +2.5%": Scenario(
        shock=Shock(), prices=Prices(weeks=WEEKS, factors=(1, 1.025, 1.025, 1))
    ),
    "7 price +10%": Scenario(shock=Shock(), prices=Prices(weeks=WEEKS, factors=(1, 1.1, 1.1, 1))),
    "8 tax at once": Scenario(shock=Shock(), tax=Tax(rate=0.05, start=0, end=1)),
    "9 tax delayed": Scenario(shock=Shock(), tax=Tax(rate=0.05, start=0.5, end=1.5)),
    "10 gift to all": Scenario(shock=Shock(), gift=Gift(units=0.5, share=1)),
    "11 gift to half": Scenario(shock=Shock(), gift=Gift(units=1, share=0.5)),
    "12 quota": Scenario(shock=Shock(), quota=Quota(units=4, end=5)),
}


def main() -> None:
    """Print one row a simulation."""
    rows = {}
    for name, scenario in RUNS.items():
        solution = solve(scenario)
        welfare = solution.welfare
        rows[name] = {
            "consumer surplus": welfare.consumer_surplus,
            "tax revenue": welfare.tax_revenue,
            "cost of gifts": welfare.government_expenditure,
            "social welfare": welfare.social_welfare,
            "direct loss": welfare.direct_loss,
            "simulated surplus": simulate(solution, 100_000, seed=0).results()["consumer_surplus"],
        }
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    main()
