"""Read scenarios from built-in names, TOML files and overrides."""

from __future__ import annotations

import codecs
import copy
import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from experiments.models.registry import MODELS, adapter_for, model_names, plug_in_scenarios
from stockout.errors import InputError, StockoutWarning, suggest

if TYPE_CHECKING:
    from stockout.settings import BaseScenario

FORMAT = 1

ScenarioLike: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | BaseScenario"

_BUILT_IN = Path(__file__).with_name("built_in")
_MAX_BYTES = 10_000_000
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def built_in_files() -> dict[str, Path]:
    """The built-in scenarios' files by name, model by model."""
    files = sorted(_BUILT_IN.glob("*.toml"), key=lambda file: file.stem)
    files.sort(key=lambda file: MODELS.index(file.stem.split("-")[0]))
    return {file.stem: file for file in files}


def scenarios() -> dict[str, str]:
    """List the built-in scenarios, and those of installed models.

    Returns
    -------
    dict
        Each name's title.
    """
    built_in = {name: _read(file) for name, file in built_in_files().items()}
    return {name: values["title"] for name, values in (built_in | plug_in_scenarios()).items()}


def load_scenario(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None
) -> BaseScenario:
    """Read and check a scenario.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        A built-in name, a TOML file, a dict of such a file's keys, or another scenario.
    overrides : dict, optional
        New values by dotted key, as in `{"shock.start": 2}`.

    Returns
    -------
    Scenario
        The model's own frozen settings, which `equilibrium.<model>.solve` and every command take.

    Examples
    --------
    >>> import stockout
    >>> stockout.load_scenario("panic", {"shock.start": 2}).shock.start
    2.0
    """
    from stockout.settings import BaseScenario  # pydantic is slow to import

    if isinstance(scenario, BaseScenario):
        if not overrides:
            return scenario
        source, values = "", scenario.model_dump()
    elif isinstance(scenario, Mapping):
        source, values = "", copy.deepcopy(dict(scenario))
    elif isinstance(scenario, str | os.PathLike):
        source, values = f"{scenario}: ", _values(scenario)
    else:
        raise InputError(f"a scenario is a name, a file, a dict or a Scenario, not {scenario!r}")
    try:
        original = copy.deepcopy(values)
        for key, value in (overrides or {}).items():
            _override(values, key, value)
        version = values.pop("format", FORMAT)
        if version != FORMAT:
            raise InputError(f"format: this stockout reads format {FORMAT}, not {version!r}")
        if "model" not in values:
            models = ", ".join(model_names())
            raise InputError(f'the file must start with model = "...", one of {models}')
        loaded = adapter_for(values["model"]).scenario_type(**values)
    except InputError as error:
        raise InputError(f"{source}{error}") from None
    _warn_of_reset_keys(original, overrides or {}, loaded)
    return loaded


def _warn_of_reset_keys(
    original: dict[str, Any], overrides: Mapping[str, Any], loaded: BaseScenario
) -> None:
    """An override that is a whole table takes defaults for the keys that it omits."""
    for table, given in overrides.items():
        if not (isinstance(given, Mapping) and isinstance(original.get(table), dict)):
            continue
        now = loaded.model_dump(mode="json")[table]
        reset = [
            f"{table}.{key} ({value} becomes {now[key]})"
            for key, value in original[table].items()
            if key in now and key not in given and f"{table}.{key}" not in overrides
            if now[key] != (list(value) if isinstance(value, tuple) else value)
        ]
        if reset:
            warnings.warn(
                f"a whole [{table}] table was given, which resets {', '.join(reset)}; to keep "
                f"them, set {table}.KEY one by one, or give a sweep its points as a table "
                "(--points, or points= in Python)",
                StockoutWarning,
                stacklevel=3,
            )


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it is valid, else a number, else text."""
    for parse in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        try:
            return parse()
        except ValueError:
            continue
    return text.strip()


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """Turn `table.key=value` strings into overrides."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write it as table.key=value")
        value = parse_value(text)
        is_title = key.strip() == "title" and not isinstance(value, str)
        overrides[key.strip()] = text if is_title else value
    return overrides


def _override(values: dict[str, Any], key: str, value: Any) -> None:
    *tables, last = key.split(".")
    for table in tables:
        if values.get(table) is None:
            values[table] = {}
        values = values[table]
        if not isinstance(values, dict):
            raise InputError(f"{key}: '{table}' is a value, not a table")
    values[last] = dict(value) if isinstance(value, Mapping) else value


def _values(name: str | os.PathLike[str]) -> dict[str, Any]:
    built_in, path = built_in_files(), Path(name)
    if isinstance(name, str) and name in built_in:
        return _read(built_in[name])
    may_be_plug_in = isinstance(name, str) and not os.path.isfile(path)  # noqa: PTH113
    if may_be_plug_in and (values := plug_in_scenarios(str(name)).get(str(name))):
        return values
    if os.path.lexists(path):
        return _read(path)
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{name}: no such file")
    known = dict.fromkeys([*built_in, *model_names()])
    raise InputError(
        f"no built-in scenario or file is called '{name}'; {suggest(str(name), known)}"
    )


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path}: over {_MAX_BYTES:,} bytes, too large for a scenario file")
    text = re.sub(r"\r\n?", "\n", _decode(raw, path)).rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quote(text, str(error))}") from None


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for name, marks in _MARKS.items() if raw.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or b"\0" in raw:
            raise InputError(f"{path} is not a text file: {error}; save it as UTF-8") from None
    # Keys and numbers are ASCII, so a wrong guess at the code page can touch only the title.
    text = raw.decode("utf-8-sig", errors="surrogateescape")
    stray = "[\udc80-\udcff]"
    line = re.split(stray, text)[0].count("\n") + 1
    warnings.warn(
        f"{path}: line {line} is not UTF-8 and was read as Windows-1252; "
        "if its text looks wrong, save the file as UTF-8",
        StockoutWarning,
        stacklevel=4,
    )
    return re.sub(stray, lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _quote(text: str, error: str) -> str:
    """The line that a TOML error points at, with the fix for the usual slips."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
    slips = {
        r"[\u201c\u201d\u2018\u2019]": "use straight quotes",
        r"\u00a0": "replace the no-break space with a plain one",
        r"=\s*-?\d+,\d": "write numbers with a decimal point and no commas",
        r"=\s*-?\.\d": "write a 0 before the decimal point",
        r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
        r"=\s*[A-Za-z]": "put text in quotes",
    }
    fix = next((f"; {fix}" for slip, fix in slips.items() if re.search(slip, line)), "")
    return f": {line}{fix}" if line else ""
