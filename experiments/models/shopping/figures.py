"""The shopping model's charts. With `agents`, points from simulations are laid over the limit."""

from equilibrium.shopping import Solution
from equilibrium.shopping.scenario import FIRST_AGE
from experiments.output.charts import Chart, Layer, Line, Panel, Points, Rule

_PRICE = "price, in units of marginal cost"


def _pair(table: str, x: str, y: str, label: str, color: int, agents: bool) -> list[Layer]:
    layers: list[Layer] = [Line(table, x, y, label=label, color=color)]
    if agents:
        layers.append(Points(f"agent_{table}", x, y, f"{y}_low", f"{y}_high", color=color))
    return layers


def _caption(text: str, agents: bool) -> str:
    points = " Lines are the limit; points are the agents, with 5% to 95% of replications."
    return text + (points if agents else "")


def equilibria(solution: Solution) -> Chart:
    x = "aggregate_search"
    layers: list[Layer] = [
        Line("response", x, "implied_search", label="households' response"),
        Line("response", x, x, "dashed", label="45 degrees", color=7),
        Points("equilibria", x, x, where={"stable": True}, label="stable", color=2),
    ]
    if not solution.equilibria.stable.all():
        layers.append(
            Points("equilibria", x, x, where={"stable": False}, label="unstable", color=1)
        )
    panel = Panel("Aggregate search", "expected by shops (q)", "supplied by households (Q)", layers)
    caption = "An equilibrium is a crossing. It is stable where the response crosses from above."
    return Chart("equilibria", "The equilibria", [panel], caption)


def prices(agents: bool) -> Chart:
    shares = _pair("prices", "price", "quoted", "quoted", 0, agents)
    shares += _pair("prices", "price", "paid", "paid", 1, agents)
    profit = _pair("prices", "price", "relative_profit", "", 2, agents)
    panels = [
        Panel("Quoted and paid prices", _PRICE, "share at or below the price", shares),
        Panel("Profit by price", _PRICE, "a shop's profit over the equilibrium's", profit),
    ]
    text = "Cheap shops sell more, by just enough to earn what dear ones do."
    return Chart("prices", "Prices and profits", panels, _caption(text, agents))


def choices() -> Chart:
    panels = [
        Panel(title, "spending in a year", label, [Line("choices", "spending", y, by="group")])
        for title, y, label in (
            ("Search", "search", "chance of a second quote"),
            ("Mean price paid", "price", _PRICE),
            ("Shopping effort", "effort", "effort"),
        )
    ]
    caption = "Those who spend little compare prices; buying more takes effort too."
    return Chart("search", "Search against spending", panels, caption)


def life_cycle(solution: Solution, agents: bool) -> Chart:
    parameters = solution.scenario.parameters
    retirement = Rule(x=FIRST_AGE + parameters.working_years - 0.5)

    def panel(title: str, label: str, *columns: str) -> Panel:
        layers: list[Layer] = [retirement]
        for color, y in enumerate(columns):
            layers += _pair("life_cycle", "age", y, y if len(columns) > 1 else "", color, agents)
        return Panel(title, "age", label, layers)

    panels = [
        panel("Income and spending", "mean, a year", "income", "spending"),
        panel("Wealth", "mean assets as the year opens", "wealth"),
    ]
    if not parameters.frictionless:
        panels.append(panel("Search", "mean chance of a second quote", "search"))
        panels.append(panel("Shopping effort", "mean effort", "effort"))
    caption = _caption("The dotted line marks retirement.", agents)
    return Chart("life_cycle", "The life cycle", panels, caption)


def lorenz(agents: bool, has_shops: bool, has_benchmark: bool) -> Chart:
    panels = []
    for y in ("spending", "wealth"):
        layers = _pair("lorenz", "households", y, "shopping" if has_shops else "", 0, agents)
        if has_benchmark:
            table = "frictionless_lorenz"
            layers.append(Line(table, "households", y, "dashed", label="frictionless", color=1))
        layers.append(
            Line("lorenz", "households", "households", "dotted", label="equality", color=7)
        )
        panels.append(Panel(y.capitalize(), "lowest share of households", f"share of {y}", layers))
    text = "All ages are pooled."
    if has_benchmark:
        text += " The frictionless economy has the same ratio of wealth to income."
    return Chart("lorenz", "Lorenz curves", panels, _caption(text, agents))
