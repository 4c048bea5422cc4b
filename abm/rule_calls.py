"""How both engines put a question to a user's rule, and check the answer.

The compiled engines call a rule through its address, so they are the same code for every rule.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types
from numba.core.types import containers
from numba.extending import lower_builtin, type_callable

from abm.streams import uniform
from stockout.arrays import Floats
from stockout.subroutine import inlined, subroutine

RULE_NAMES = ("order", "threshold", "serve", "price", "quota", "retailer_order", "capacity")
ORDER_RULE, THRESHOLD_RULE, SERVE_RULE, PRICE_RULE, QUOTA_RULE = range(5)
RETAILER_ORDER_RULE, CAPACITY_RULE = range(5, 7)

MEMORY = 4
"""The numbers that rules can keep for each agent."""
MOST_UNITS = 1e9
FINITE = 1e300
NO_LEVEL = -1.0
"""In place of a fixed threshold: the shopper's moves with the standard one."""

SHARED_FIELDS = {
    **dict.fromkeys(("week", "stock", "usual"), types.float64),
    "refused": types.boolean,
    "luck": types.float64,
    "memory": types.float64[::1],
    "parameters": types.intp,  # to the rule a record, which is passed as its address
    "agent": types.int64,
}
"""What every `visit` starts with. The fields that one rule adds are floats."""

Facts = tuple[float, float, float, bool]
"""A visit's week, stock, usual and refused."""


class BadAnswerError(Exception):
    """A rule's answer was out of range; `RuleCalls.asking` has the details."""


class RuleCalls(NamedTuple):
    """One run's rules, and what they remember."""

    is_used: bool
    functions: tuple[Any, ...]  # by rule: its address, a function on SimPy, or 0 for none
    first_rows: tuple[int, ...]  # by rule: agent 0's row of `memory`, or 0 if it reads none
    key: int
    parameters: Any  # a record's address, or an object on SimPy
    memory: Floats  # row 0 is scratch
    refused: Floats  # by store: 1 if its last visitor got nothing
    asking: Floats  # the rule being asked (or -1), the week, and a bad answer with its bound


NO_RULES = RuleCalls(False, (0,) * 7, (0,) * 7, 0, 0, np.zeros((1, MEMORY)), *np.zeros((2, 1)))


def _call(function: Any, visit: tuple[Any, ...]) -> float:
    return float(function(visit))


@type_callable(_call)
def _type_call(_: Any) -> Any:
    return lambda function, visit: types.float64


@lower_builtin(_call, types.Integer, containers.BaseTuple)
def _call_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Call by numba's own convention, so that an exception in the rule reaches Python."""
    given, shared = signature.args[1], list(SHARED_FIELDS.values())
    kinds = shared + [types.float64] * (len(given) - len(shared))
    fields = []
    for value, kind, wanted in zip(
        cgutils.unpack_tuple(builder, values[1]), given, kinds, strict=True
    ):
        fields.append(context.cast(builder, value, kind, wanted))
        if isinstance(wanted, types.Array):  # with no owner, there are no references to count
            array = context.make_array(wanted)(context, builder, fields[-1])
            array.meminfo = array.meminfo.type(None)
            fields[-1] = array._getvalue()
    convention = context.call_conv
    pointer = convention.get_function_type(types.float64, kinds).as_pointer()
    function = builder.inttoptr(values[0], pointer)
    status, answer = convention.call_function(builder, function, types.float64, kinds, fields)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return answer


@inlined
def ask(
    rules: RuleCalls,
    rule: int,
    agent: int,
    draw: tuple[int, int],
    facts: Facts,
    extras: tuple[float, ...],
    most: float,
    remembers: bool,
) -> float:
    """A rule's answer for `agent`, or the usual one if there is no such rule.

    `draw` is the agent and draw number behind `luck`. Unless it `remembers`, the rule works on a
    copy of the memory. An answer may be negative only where the usual one is.
    """
    week, _, usual, _ = facts
    function, first = rules.functions[rule], rules.first_rows[rule]
    if not function:
        return usual
    row = first + agent if first else 0
    if not remembers:
        for slot in range(MEMORY):
            rules.memory[0, slot] = rules.memory[row, slot]
        row = 0
    luck = uniform(rules.key ^ (8 * agent + rule), draw[0], draw[1])
    own = (luck, rules.memory[row], rules.parameters, agent)
    rules.asking[0], rules.asking[1] = rule, week
    answer = _call(function, facts + own + extras)
    if not (-MOST_UNITS if usual < 0.0 else 0.0) <= answer <= most:
        rules.asking[2], rules.asking[3] = answer, most
        raise BadAnswerError
    rules.asking[0] = -1.0
    return answer


@subroutine
def ask_threshold(rules: RuleCalls, shopper: int, draw: int, facts: Facts) -> tuple[float, float]:
    """What to add to the standard threshold until the next visit, or else a level to keep to.

    The answer is a level if it would be the same for a slightly different `usual`.
    """
    week, stock, usual, refused = facts
    trial = answer = 0.0
    for is_real in (False, True):
        shown = (week, stock, usual if is_real else usual + 1e-6, refused)
        trial = answer
        answer = ask(
            rules, THRESHOLD_RULE, shopper, (shopper, draw), shown, (), MOST_UNITS, is_real
        )
    if trial == answer and answer >= 0.0:
        return 0.0, answer
    return float(np.rint((answer - usual) * 1e12) / 1e12), NO_LEVEL  # `usual + x` gives x exactly


@inlined
def ask_service(
    rules: RuleCalls,
    store: int,
    draw: tuple[int, int],
    counter: tuple[float, float, float, float],
    usual: tuple[bool, float],
) -> tuple[bool, float]:
    """Whether a visitor is served, and with what; `counter` is week, shelf, normal sales, order."""
    (week, shelf, normal_sales, order), (is_served, units) = counter, usual
    facts, most = (week, shelf, units, rules.refused[store] > 0.0), min(order, max(units, shelf))
    answer = ask(rules, SERVE_RULE, store, draw, facts, (normal_sales, order), most, True)
    rules.refused[store] = answer == 0.0
    return (is_served if answer == units else answer > 0.0), answer


@inlined
def forget(rules: RuleCalls, shopper: int) -> None:
    """Give an entrant an empty memory."""
    first = max(rules.first_rows[ORDER_RULE], rules.first_rows[THRESHOLD_RULE])
    for slot in range(MEMORY if first else 0):
        rules.memory[first + shopper, slot] = 0.0
