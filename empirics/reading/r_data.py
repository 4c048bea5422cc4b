"""Read R's .rda and .rds files through rdata."""

import warnings
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd

from empirics.argument_names import read_option
from empirics.reading import header
from empirics.reading.binary import numbered
from empirics.reading.damage import library, reporting_damage
from empirics.reading.options import ReadOptions
from empirics.reading.table import Table
from stockout import InputError

_STRING = b"\x09"  # R's type of one cell of text


def _parse(rdata: Any, content: bytes) -> Any:
    """rdata parses every cell of text anew; parsing each distinct one once is much quicker."""
    body = content[5:] if content.startswith(b"RD") else content
    try:
        from rdata.parser._xdr import ParserXDR
    except ImportError:  # another version: slow, but right
        body = b""
    if not body.startswith(b"X\n"):
        return rdata.parser.parse_data(content, extension=".rda" if content[0] == 82 else ".rds")
    known: dict[bytes, Any] = {}

    class Parser(ParserXDR):
        def parse_R_object(self, *lists: Any, **keywords: Any) -> Any:
            start, head = self.file.tell(), self.file.read(8)
            if head[3:4] != _STRING or head[2] & 15 or len(lists) > 2 or "info_int" in keywords:
                self.file.seek(start)
                return super().parse_R_object(*lists, **keywords)
            key = head + self.file.read(max(int.from_bytes(head[4:], signed=True), 0))
            if key not in known:
                self.file.seek(start)
                known[key] = super().parse_R_object(*lists, **keywords)
            return known[key]

    constructors = rdata.parser.DEFAULT_ALTREP_MAP
    return Parser(
        memoryview(body)[2:], expand_altrep=True, altrep_constructor_dict=constructors
    ).parse_all()


def _convert(rdata: Any, parsed: Any, encoding: str | None) -> Any:
    known: dict[int, Any] = {}
    text = rdata.parser.RObjectType.CHAR

    class Converter(rdata.conversion.SimpleConverter):
        def _convert_next(self, data: Any) -> Any:
            if data is parsed or data.info.type != text:
                return super()._convert_next(data)
            if id(data) not in known:
                known[id(data)] = super()._convert_next(data)
            return known[id(data)]

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _times(days * 86400.0, {}),
        "POSIXct": _times,
        "integer64": _long_integers,
        "ts": _series,
    }
    return Converter(classes, default_encoding=encoding).convert(parsed)


def _series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """R's `ts` has its dates as a start and a frequency."""
    start, _, frequency = attributes["tsp"]
    frame = pd.DataFrame(np.asarray(values))
    frame.columns = (attributes.get("dimnames") or [None, None])[1] if frame.shape[1] > 1 else ["x"]
    return frame.assign(date=start + np.arange(len(frame)) / frequency)


def _long_integers(values: Any, _: Any) -> Any:
    numbers = np.ma.getdata(values).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)


def _times(values: Any, attributes: Mapping[str, Any]) -> Any:
    times = pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit="s", utc=True)
    return times.tz_convert(next(iter(attributes.get("tzone", ())), "") or "UTC").tz_localize(None)


def read_r(
    stream: IO[bytes], name: str, options: ReadOptions, wanted: header.Wanted
) -> Iterator[Table]:
    """The table in an .rds or .rda file: the only one, or the stated member."""
    rdata = library("rdata", name, "an R data file")
    with reporting_damage(name), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about classes that it reads as plainer
        found = _convert(rdata, _parse(rdata, stream.read()), options.encoding)
    objects = found if isinstance(found, dict) else {options.member: found}
    tables = {key: item for key, item in objects.items() if isinstance(item, pd.DataFrame)}
    chosen = [table for key, table in tables.items() if options.member in (None, key)]
    if len(chosen) != 1:
        holds = f"the tables {', '.join(map(str, tables))}" if tables else "no data frame"
        raise InputError(f"{name} holds {holds}; choose one with {read_option('member')}")
    names = list(map(str, chosen[0].columns))
    frames = [chosen[0].iloc[:, header.chosen(names, wanted)]] if names else []
    for frame in frames:  # R's NA is a signalling NaN, at which NumPy warns in any arithmetic
        for place in np.flatnonzero(frame.dtypes == "float64"):
            frame.isetitem(place, frame.iloc[:, place].where(frame.iloc[:, place].notna()))
    return numbered(frames, name, names, options)
