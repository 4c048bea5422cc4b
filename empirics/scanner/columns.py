"""Which columns of a scanner file are which, and Dominick's product files."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath

from empirics.reading import ReadOptions, Source, Table, read_chunks, read_table
from empirics.reading.table import Label
from stockout import InputError

_USUAL = {
    "store": ("store", "store_id"),
    "product": ("product", "upc", "product_id", "sku"),
    "week": ("week", "date"),
    "price": ("price",),
    "units": ("units", "move", "quantity", "qty"),
    "category": ("category", "com_code"),
    "item": ("item", "nitem"),
    "bundle": ("bundle", "qty"),
    "ok": ("ok",),
}
_OPTIONAL = ("category", "item", "bundle", "ok")
_DOMINICKS = re.compile(
    r"(?:w|upc)(ana|bat|ber|bjc|cer|che|cig|coo|cra|cso|did|fec|frd|fre|frj|fsf|gro|lnd|oat|ptw"
    r"|rfj|sdr|sha|sna|soa|tbr|tna|tpa|tti)(?![a-z])"
)


@dataclass(frozen=True, kw_only=True)
class ScannerColumns:
    """Names of columns, where they are neither ours nor Dominick's."""

    store: str | None = None
    product: str | None = None
    week: str | None = None  # consecutive whole numbers, or dates
    price: str | None = None
    units: str | None = None
    category: str | None = None
    item: str | None = None  # links a relaunched product to its forerunner
    bundle: str | None = None  # the units that the price buys
    ok: str | None = None  # 0 marks a row to drop

    def candidates(self, role: str) -> tuple[str, ...]:
        """The names to look for."""
        stated = getattr(self, role)
        return (stated,) if stated else _USUAL[role]

    def wanted(self) -> list[str]:
        """Every name that may be needed."""
        return [name for role in _USUAL for name in self.candidates(role)]

    def locate(self, table: Table, *, may_lack: Iterable[str] = ()) -> dict[str, str]:
        """The table's column for each role that it has."""
        found = {}
        for role, stated in dataclasses.asdict(self).items():
            if role not in may_lack and (stated or role not in _OPTIONAL):
                found[role] = table.column(*self.candidates(role), option=f"--{role}")
            elif name := table.find(*self.candidates(role)):
                found[role] = name
        # QTY is a bundle's size only beside Dominick's MOVE; elsewhere it means the units sold.
        is_qty = not self.bundle and not table.find("bundle")
        if is_qty and found.get("units", "").lower() != "move":
            found.pop("bundle", None)
        return found


def family_of(table: Table) -> str:
    """Dominick's code for a broad category, as in wber.csv and upcber.csv; else ''."""
    found = _DOMINICKS.match(PurePath(table.name).name.lower())
    return found[1] if found else ""


def is_product_file(source: Source, columns: ScannerColumns, reading: ReadOptions) -> bool:
    """Whether a file lists products and holds no sales."""
    with closing(read_chunks(source, reading, columns=columns.wanted())) as chunks:  # type: ignore[type-var]
        found = columns.locate(next(chunks), may_lack=_USUAL)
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
        names = [*columns.candidates("product"), *_USUAL["product"]]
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
