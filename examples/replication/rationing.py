"""The main results of Holden (2025). Copy this file and change what you like."""

import stockout
from equilibrium import rationing


def main() -> None:
    """Print the steady states, the best inflation rates and the responses to a 7-point shock."""
    economies = rationing.variants(stockout.load_scenario("rationing"))

    for name, scenario in economies.items():
        steady = rationing.solve(scenario).steady
        print(
            f"{name}: output {steady.output:.4f}, unmet demand {steady.excess_demand_share:.1%}, "
            f"labour on resets {steady.adjustment_labor_share:.1%}, "
            f"Phillips slope {steady.phillips_slope:.2f}"
        )

    for name in ("rationing", "no rationing"):
        best = rationing.best_inflation(economies[name], "output")
        print(f"{name}: output is highest at {best:.2%} inflation")

    for name in ("no rationing", "rationing", "rationing, endogenous"):
        path = rationing.solve(economies[name].replace(shock={"size": 0.07})).at([0, 0.25, 0.5, 1])
        print(f"\n{name}, after inflation jumps by 7 points:")
        print(path[["time", "cpi_inflation", "output_deviation", "excess_demand_share"]].round(4))


if __name__ == "__main__":
    main()
