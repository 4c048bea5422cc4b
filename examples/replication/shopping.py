"""Pytka (2017): does shopping smooth spending and widen inequality?"""

import pandas as pd

import stockout
from abm.shopping import simulate
from equilibrium.shopping import frictionless, solve


def main() -> None:
    # Table 5's parameters do not support Table 6's search.
    printed = stockout.load_scenario("shopping-published")
    supplied = solve(printed, aggregate_search=0.271).implied_search
    print(f"Shops expect a search of 0.271, and households supply {supplied:.5f}.\n")

    # The defaults are a fit of the wage and the discount factor, at which they do.
    shopping = solve(stockout.load_scenario("shopping"))
    print(shopping.equilibria.to_string(index=False), end="\n\n")

    columns = {}
    for name, solution in (("shopping", shopping), ("frictionless", frictionless(shopping))):
        panel = simulate(solution, agents=30_000, seed=0, panel=True).panel
        columns[name] = solution.statistics | dict(stockout.fit_pass_through(panel).params)
    print(pd.DataFrame(columns).round(3).to_string())  # Tables 4 and 6 to 11


if __name__ == "__main__":
    main()
