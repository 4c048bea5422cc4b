"""A user's own rules for the panic model's agents."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from abm.user_rules import BaseRules, Rule


@dataclass(frozen=True, kw_only=True)
class Rules(BaseRules):
    """Short functions that replace the agents' standard rules, on either engine.

    Each takes a `visit` and returns one number. A visit has the `week`; the deciding `agent`'s
    number and `stock`; `usual`, the standard rule's answer; `refused`, true if its last visit (for
    a store, its last visitor) got nothing; `luck`, a seeded uniform draw; `memory`, four numbers
    of the agent's that start at 0 and that rules may change; and `parameters`.

    Parameters
    ----------
    order : function, optional
        The units that a shopper asks for, before any quota. The visit also has the store's `shelf`.
    threshold : function, optional
        The stock, in units, at which a shopper starts to search. It is asked of a new household
        and after each visit. Until the next, an answer that moves with `usual` keeps its distance
        from the standard threshold, and any other is a fixed level.
    serve : function, optional
        The units that the store hands over, 0 to refuse. The visit also has the `order`, and the
        store's `normal_sales` in units a week.
    parameters : dict, optional
        Numbers by name, read as `visit.parameters.name`.

    Examples
    --------
    >>> import abm.panic, equilibrium.panic
    >>> def order(visit):
    ...     return visit.usual + (visit.parameters.extra if visit.refused else 0.0)
    >>> rules = abm.panic.Rules(order=order, parameters={"extra": 2})
    >>> solution = equilibrium.panic.solve(equilibrium.panic.Scenario(shock={}))
    >>> usual, anxious = (abm.panic.simulate(solution, 5_000, rules=r) for r in (None, rules))
    >>> anxious.results()["consumer_surplus"] < usual.results()["consumer_surplus"]
    True
    """

    NAMES: ClassVar[tuple[str, ...]] = ("order", "threshold", "serve")
    _EXTRA_FIELDS: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "order": ("shelf",),
        "threshold": (),
        "serve": ("normal_sales", "order"),
    }

    order: Rule | None = None
    threshold: Rule | None = None
    serve: Rule | None = None
