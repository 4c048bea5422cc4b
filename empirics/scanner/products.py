"""Product files, which give each product's category and item code."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from functools import cached_property
from pathlib import PurePath

from empirics.reading.files import Source, read_chunks, read_table
from empirics.reading.options import ReadOptions
from empirics.reading.table import Label, Table
from empirics.scanner.options import USUAL_NAMES, ScannerColumns
from stockout import InputError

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
        for source in sources:
            table = read_table(source, reading, columns=columns.wanted())
            self.files.append((family_of(table), table.name, self._entries(table, columns)))

    def _entries(self, table: Table, columns: ScannerColumns) -> dict[Label, Entry]:
        names = [*columns.candidates("product"), *USUAL_NAMES["product"]]
        product = table.column(*dict.fromkeys(names), option="--product")
        places, products = table.labels(product)
        self.skipped += table.skipped + Counter({"without a product": int((places < 0).sum())})
        table, places = table.take(places >= 0), places[places >= 0]
        table.check_unique({product: places})
        facts = []
        for role in ("category", "item"):
            name = table.find(*columns.candidates(role))
            if name is None and role == "category" and columns.category:
                table.column(columns.category, option="--category")
            self.has_items |= name is not None and role == "item"
            codes, labels = table.labels(name) if name else ([-1] * len(table), [])
            spelled = [*labels, None]
            facts.append([spelled[code] for code in codes])
        return {products[n]: (a, b) for n, a, b in zip(places, *facts, strict=True)}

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
