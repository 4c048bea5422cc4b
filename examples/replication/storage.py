"""Cretì and Villeneuve (2010): the example, its comparative statics and the three extensions."""

import pandas as pd

import stockout
from abm.storage import holding_gains, simulate
from equilibrium.storage import comparative_statics, forecast, solve


def main() -> None:
    table_1 = stockout.load_scenario("storage")
    variants: dict[str, dict[str, float]] = {
        "Table 1 as printed": {},
        "beta_A = 1 (a fit to 9.5)": {"abundance_slope": 1},
        "injection and release costs": {"injection_cost": 0.1, "release_cost": 0.2},
        "capacity of 5": {"capacity": 5},
        "peg at 1.5": {"price_peg": 1.5},
    }
    results = {name: solve(table_1.replace(parameters=x)).summary for name, x in variants.items()}
    shown = ["max_stock", "stockout_probability", "full_probability", "storage_price"]
    print(pd.DataFrame(results).T[shown].to_string(), end="\n\n")
    print(comparative_statics(table_1).to_string(), end="\n\n")

    solution = solve(table_1)
    print(forecast(solution, [1, 5], regime="abundance", stock=0).moments.to_string(), end="\n\n")

    run = simulate(solution, agents=10_000, seed=0)
    gap = (run.series["stock"] - run.limit["stock"]).abs().max()
    print(f"10,000 traders stay within {gap:.3f} of the continuum's stock.")
    gains = holding_gains(solution, storers=100_000, seed=0)
    print(f"Storers gain {gains.mean():.4f} a unit (standard error {gains.sem():.4f}).")


if __name__ == "__main__":
    main()
