"""Keep what depends only on the solution from one replication to the next."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def once_per_solution(function: _Function) -> _Function:
    """Remember the latest `function(solution, *arguments)` for as long as the solution lives.

    The value must not refer to the solution, or neither would ever be freed.
    """
    known: weakref.WeakKeyDictionary[Any, tuple[Any, Any]] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def remembered(solution: Any, *arguments: Any) -> Any:
        latest = known.get(solution)
        if latest is None or latest[0] != arguments:
            latest = known[solution] = arguments, function(solution, *arguments)
        return latest[1]

    return cast(_Function, remembered)
