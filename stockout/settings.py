"""Frozen settings that check themselves on creation."""

from collections.abc import Iterator, Mapping
from typing import Any, Self, get_args

import pydantic

from stockout.errors import InputError, suggest


class SettingsError(InputError):
    """Bad settings, as (dotted key, cause) pairs."""

    def __init__(self, problems: list[tuple[str, str]]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return "; ".join(f"{key}: {cause}" if key else cause for key, cause in self.problems)


def setting(default: Any, description: str, **bounds: Any) -> Any:
    """Declare a key. The description becomes its comment in printed scenario files."""
    return pydantic.Field(default=default, description=description, **bounds)


class Settings(pydantic.BaseModel):
    """Refuses unknown keys, NaN and values out of range with an `InputError`."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise SettingsError(list(self._problems(error))) from None

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy. A dict changes only the keys it names in a nested table."""
        return type(self)(**merged(self.model_dump(), changes))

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
