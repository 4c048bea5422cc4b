"""Product files, which give each product's category and item code."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from functools import cached_property
from pathlib import PurePath

import numpy as np

from empirics.argument_names import argument
from empirics.reading.files import Source, read_chunks, read_tables
from empirics.reading.labels import Label
from empirics.reading.options import ReadOptions
from empirics.reading.table import Table
from empirics.scanner.options import USUAL_NAMES, ScannerColumns
from stockout import InputError

_ROLES = ("product", "category", "item")
_DOMINICKS = re.compile(
    r"(?:w|upc)(ana|bat|ber|bjc|cer|che|cig|coo|cra|cso|did|fec|frd|fre|frj|fsf|gro|lnd|oat|ptw"
    r"|rfj|sdr|sha|sna|soa|tbr|tna|tpa|tti)(?![a-z])"
)


def family_of(table: Table) -> str:
    """Dominick's code for a broad category, as in wber.csv and upcber.csv; else ''."""
    found = _DOMINICKS.match(PurePath(table.name).name.lower())
    return found[1] if found else ""


def is_product_file(source: Source, columns: ScannerColumns, reading: ReadOptions) -> bool:
    """Whether a file lists products and holds no sales."""
    reading = dataclasses.replace(reading, where=(), missing=())
    with closing(read_chunks(source, reading, columns=columns.wanted())) as chunks:  # type: ignore[type-var]
        found = columns.locate(next(chunks), may_lack=USUAL_NAMES)
    return "product" in found and not found.keys() & {"store", "week", "units"}


Entry = tuple[Label | None, Label | None]
"""A product's category and item code."""


class Catalogue:
    """The product files. One named after a movement file speaks for that file alone."""

    def __init__(
        self, sources: Iterable[Source], columns: ScannerColumns, reading: ReadOptions
    ) -> None:
        self.skipped: Counter[str] = Counter()
        self.files: list[tuple[str, str, dict[Label, Entry]]] = []
        self.has_items = False
        self.taken: dict[str, None] = {}
        wanted = [*USUAL_NAMES["product"], *(n for r in _ROLES for n in columns.candidates(r))]
        for table in read_tables(sources, reading, wanted, must_match=False):
            self.files.append((family_of(table), table.name, self._entries(table, columns)))

    def _entries(self, table: Table, columns: ScannerColumns) -> dict[Label, Entry]:
        """A product may have several rows, such as versions, if they agree."""
        names = [*columns.candidates("product"), *USUAL_NAMES["product"]]
        product = table.column(*dict.fromkeys(names), option=argument("ScannerColumns.product"))
        places, products = table.labels(product)
        self.skipped += table.skipped + Counter({"without a product": int((places < 0).sum())})
        table, places = table.take(places >= 0), places[places >= 0]
        if columns.category:
            table.column(columns.category, option=argument("ScannerColumns.category"))
        facts = []
        for role, read in (("category", table.categories), ("item", table.labels)):
            name = table.find(*columns.candidates(role))
            codes, labels = read(name) if name else (np.full(len(table), -1), [])
            known = np.full(len(products), -1)
            np.maximum.at(known, places, codes)
            if name:
                self.has_items |= role == "item"
                self.taken[f"{role} '{name}'"] = None
                cause = f"differs from that in another row of its {product}; mend the wrong one"
                table.refuse((codes >= 0) & (codes != known[places]), name, cause)
            facts.append(np.array([*labels, None], dtype=object)[known].tolist())
        return dict(zip(products, zip(*facts, strict=True), strict=True))

    def for_family(self, family: str) -> dict[Label, Entry]:
        """The entries that apply to a movement file."""
        own = [file for file in self.files if family and file[0] == family]
        return self._merge(own) if own else self._everything

    @cached_property
    def _everything(self) -> dict[Label, Entry]:
        return self._merge(self.files)

    @staticmethod
    def _merge(files: list[tuple[str, str, dict[Label, Entry]]]) -> dict[Label, Entry]:
        merged: dict[Label, Entry] = {}
        for _, name, entries in files:
            for product, entry in entries.items():
                if merged.setdefault(product, entry) != entry:
                    raise InputError(
                        f"{name}: an earlier product file gives product {product} another "
                        "category or item code; keep it in one file"
                    )
        return merged
