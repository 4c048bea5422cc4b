"""For the API reference: show docstrings as `help()` does, since some are assembled on import."""

import inspect
import pkgutil
from contextlib import suppress
from typing import Any

import griffe


def _short(default: Any) -> str:
    return repr(default) if len(repr(default)) < 40 else f"{type(default).__name__}()"


class AsInHelp(griffe.Extension):
    """Replace the docstring and the signature in the source with those of the living object."""

    def on_object(self, *, obj: griffe.Object, loader: griffe.GriffeLoader, **_: Any) -> None:
        if not (obj.is_class or obj.is_function) or obj.name.startswith("_") or not obj.docstring:
            return
        with suppress(ImportError, AttributeError):
            living = pkgutil.resolve_name(
                f"{obj.module.path}:{obj.path[len(obj.module.path) + 1 :]}"
            )
            obj.docstring.value = inspect.getdoc(living) or ""
            if obj.is_function and hasattr(living, "__signature__"):
                obj.parameters = griffe.Parameters(
                    *(
                        griffe.Parameter(
                            name,
                            kind=griffe.ParameterKind[item.kind.name.lower()],
                            default=None if item.default is item.empty else _short(item.default),
                        )
                        for name, item in inspect.signature(living).parameters.items()
                    )
                )
