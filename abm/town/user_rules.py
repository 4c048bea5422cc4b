"""A user's own rules for a town's agents, and an example."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from abm import panic
from abm.rule_calls import RULE_NAMES
from abm.user_rules import Rule
from stockout.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Rules(panic.Rules):
    """Short functions that replace a town's standard rules, on either engine.

    `abm.panic.Rules` describes a `visit`. A retailer decides for one store at a time, whose shelf
    is the visit's `stock`. Visits of stores and firms have `normal_sales`, in units a week.

    Parameters
    ----------
    order, threshold, serve : function, optional
        As in the panic model. A shopper's order also sees the store's `price` and the town's
        `normal_price`, both before tax, and is then cut to what its storage holds.
    price : function, optional
        A store's price of a unit, before tax, asked at each visit.
    quota : function, optional
        The most units that one visit may buy there; `math.inf` for no limit.
    retailer_order : function, optional
        The units ordered for a store at a review. The visit also has the units `on_order`, and the
        `target` for those and the shelf together.
    capacity : function, optional
        The most units that a firm ships at a review. The visit also has the `order` that the firm
        got and its wholesale `price`. A firm holds no stock, and `refused` says that it shipped
        nothing of its last order.
    parameters : dict, optional
        Numbers by name, read as `visit.parameters.name`.
    """

    NAMES: ClassVar[tuple[str, ...]] = RULE_NAMES
    _EXTRA_FIELDS: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **panic.Rules._EXTRA_FIELDS,
        "order": ("shelf", "price", "normal_price"),
        "price": ("normal_sales",),
        "quota": ("normal_sales",),
        "retailer_order": ("normal_sales", "target", "on_order"),
        "capacity": ("normal_sales", "order", "price"),
    }

    price: Rule | None = None
    quota: Rule | None = None
    retailer_order: Rule | None = None
    capacity: Rule | None = None


def _surge_price(visit: Any) -> float:
    low = visit.parameters.low_weeks * visit.normal_sales
    emptiness = min(max(1.0 - visit.stock / low, 0.0), 1.0)
    return float(visit.usual * (1.0 + visit.parameters.markup * emptiness))


def _price_sensitive_order(visit: Any) -> float:
    dearness = max(visit.price / visit.normal_price, 1.0)
    return float(visit.usual * dearness**-visit.parameters.elasticity)


def surge_pricing(markup: float = 0.5, low_weeks: float = 0.4, elasticity: float = 1.0) -> Rules:
    """Rules for retailers who raise prices as shelves empty, and shoppers who then buy less.

    This is our own example, and its numbers are assumptions. Shoppers do not foresee the rises.

    Parameters
    ----------
    markup : float, default 0.5
        The rise at an empty shelf, as a share of the usual price.
    low_weeks : float, default 0.4
        The price rises in a straight line as the shelf falls below so many weeks of normal sales.
    elasticity : float, default 1
        Above the town's normal price, orders fall by this per cent for each per cent more.

    Returns
    -------
    Rules
        With those three as its `parameters`.
    """
    values = {"markup": markup, "low_weeks": low_weeks, "elasticity": elasticity}
    rules = Rules(price=_surge_price, order=_price_sensitive_order, parameters=values)
    if low_weeks <= 0:
        raise InputError(f"low_weeks must be above 0, but is {low_weeks:g}")
    return rules
