"""Frozen settings that check themselves on creation."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, Self, get_args

import pydantic

from stockout.arguments import public_name, type_name
from stockout.display import html_table
from stockout.errors import InputError, suggest


class SettingsError(InputError):
    """Bad settings, as (dotted key, cause) pairs."""

    def __init__(self, problems: list[tuple[str, str]]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return "; ".join(f"{key}: {cause}" if key else cause for key, cause in self.problems)


def setting(default: Any, description: str, **bounds: Any) -> Any:
    """Declare a key of a `Settings` class.

    Parameters
    ----------
    default : object
        Its value where a scenario omits it.
    description : str
        Its meaning and unit, for `help` and for printed scenario files.
    **bounds
        Any of `ge`, `gt`, `le` and `lt`.

    Returns
    -------
    pydantic.fields.FieldInfo
        To assign to an annotated name, as in `load: float = setting(0.9, "...", lt=1)`.
    """
    return pydantic.Field(default=default, description=description, **bounds)


class Settings(pydantic.BaseModel):
    """A frozen table of keys, which refuses unknown ones, NaN and values out of range."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise SettingsError(list(self._problems(error))) from None

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy.

        Parameters
        ----------
        **changes
            New values by key. A dict changes only the keys that it names in a nested table.

        Returns
        -------
        Settings
            Of the same class.
        """
        return type(self)(**merged(self.model_dump(), changes))

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        """List the keys in the docstring, so that `help` shows what scenario files show."""
        entries = []
        for name, field in cls.model_fields.items():
            kind = type_name(field.annotation)
            default = "" if field.default_factory or field.is_required() else field.default
            entries.append(f"{name} : {kind}" + (f", default {default!r}" * (default != "")))
            entries.append(f"    {cls._meaning(name)}")
        head, mark, examples = inspect.cleandoc(cls.__doc__ or "").partition("\n\nExamples\n")
        cls.__doc__ = "\n".join([head, "", "Parameters", "-" * 10, *entries]) + mark + examples

    @classmethod
    def _meaning(cls, key: str) -> str:
        """A key's description, or the first line of its table's docstring."""
        field = cls.model_fields[key]
        tables = [t for t in (field.annotation, *get_args(field.annotation)) if _is_table(t)]
        if field.description or not tables:
            return field.description or "the model's name" * (key == "model")
        return str(tables[0].__doc__).partition("\n")[0]

    def _rows(self, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
        for key in type(self).model_fields:
            if isinstance(value := getattr(self, key), Settings):
                yield from value._rows(f"{prefix}{key}.")
            elif value is not None:
                yield prefix + key, value, self._meaning(key)

    def _repr_html_(self) -> str:
        return html_table(public_name(type(self)), ("key", "value", "meaning"), self._rows())

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _refuse_truth_as_number(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        items = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(item, bool) for item in items) and "bool" not in str(
            cls.model_fields[str(info.field_name)].annotation
        ):
            raise ValueError("true or false is not a valid value here")
        return value

    @classmethod
    def _advice(cls, key: str) -> str:
        for name, field in cls.model_fields.items():
            for table in (field.annotation, *get_args(field.annotation)):
                if key in getattr(table, "model_fields", ()):
                    return f"it belongs in the table [{name}]"
        return suggest(key, cls.model_fields)

    @classmethod
    def _problems(cls, error: pydantic.ValidationError) -> Iterator[tuple[str, str]]:
        for item in error.errors():
            key = ".".join(map(str, item["loc"]))
            cause = item.get("ctx", {}).get("error")
            if isinstance(cause, SettingsError):
                yield from ((f"{key}.{inner}".strip("."), text) for inner, text in cause.problems)
            elif cause is not None:
                yield key, str(cause)
            elif item["type"] == "extra_forbidden":
                yield key, f"unknown key; {cls._advice(key)}"
            elif item["type"] == "missing":
                yield key, "this key is required"
            else:
                wanted = item["msg"].replace("Input should", "must")
                if item["type"] == "model_type":
                    wanted = "must be a table of keys"
                yield key, f"{wanted}, but is {item['input']!r}"


def _is_table(kind: Any) -> bool:
    return hasattr(kind, "model_fields")


class BaseScenario(Settings):
    """What every model's scenario has. A subclass narrows `model` to its own name."""

    model: str
    title: str = setting("", "a heading for tables and reports")


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `base`, table by table."""
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result
