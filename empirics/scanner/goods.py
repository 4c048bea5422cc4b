"""Tell the goods apart. A good is a product in a store, and a block is a category in a store.

A product's rows may disagree on its category or item code. Each combination that occurs is a
*listing*, and the listings become goods when every file has been read.
"""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from empirics.reading.labels import Label, folded, label_order
from empirics.reading.table import Table
from empirics.scanner.products import Catalogue, family_of
from stockout.arrays import Integers

PARTITIONS = 64


class _Pairs:
    """Numbers the distinct pairs of numbers in the order in which they arrive."""

    def __init__(self) -> None:
        self._known = pd.Index([], dtype=np.int64)

    def __len__(self) -> int:
        return len(self._known)

    def number(self, first: Integers, second: Integers) -> Integers:
        places, distinct = pd.factorize(first << 32 | second)
        numbers = self._known.get_indexer(distinct)
        if (is_new := numbers < 0).any():
            numbers[is_new] = len(self) + np.arange(is_new.sum())
            self._known = self._known.append(pd.Index(distinct[is_new]))
        return numbers[places]

    def parts(self, numbers: Any) -> tuple[Integers, Integers]:
        keys = self._known.to_numpy()[numbers]
        return keys >> 32, keys & (2**32 - 1)


class Goods(NamedTuple):
    """The goods in order of block, item and product. All but `of_listing` have one entry each."""

    of_listing: Integers
    block: Integers
    item: Integers  # the first good of its item
    partition: Integers
    names: pd.DataFrame  # category, store and product


class Listings:
    """Gives rows their listings with `add`, and the listings their goods with `goods`."""

    def __init__(self, catalogue: Catalogue, match_items: bool) -> None:
        self.unlisted: set[Label] = set()
        self.listed = 0
        self.recategorised = 0
        self.partition = np.empty(0, dtype=np.uint8)  # by listing
        self._catalogue, self._match_items = catalogue, match_items
        # Categories are keyed as `folded`, and Dominick's files keep their products apart.
        self._numbers: dict[str, dict[Any, int]] = {"item": {None: 0}}
        self._numbers |= {role: {} for role in ("category", "store", "product")}
        self._spellings: dict[Label, Label] = {}
        self._kinds, self._products, self._listings = _Pairs(), _Pairs(), _Pairs()

    @property
    def has_categories(self) -> bool:
        """Whether any product had one."""
        return bool(self._spellings)

    def _number(self, role: str, labels: Iterable[Any]) -> Integers:
        known = self._numbers[role]
        return np.array([known.setdefault(label, len(known)) for label in labels], dtype=np.int64)

    def _categories(self, labels: list[Any], family: str) -> Integers:
        for label in set(labels) - {None}:
            key = folded(label)
            self._spellings[key] = min(self._spellings.get(key, label), label)  # type: ignore[type-var]
        other = f"other {family}".strip()
        return self._number("category", (other if one is None else folded(one) for one in labels))

    def _items(self, labels: list[Any], _: str) -> Integers:
        return self._number("item", (None if isinstance(x, int) and x <= 0 else x for x in labels))

    def add(self, table: Table, found: dict[str, str]) -> Integers:
        """Each row's listing, or -1. Names are looked up once for each chunk."""
        roles = [role for role in self._numbers if role in found]
        heads = _run_heads([table.frame[found[role]] for role in roles])
        runs, family = table.take(heads), family_of(table)
        at_store, stores = runs.labels(found["store"]) if "store" in found else (0 * heads, [1])
        at_product, products = runs.labels(found["product"])
        is_named = (at_store >= 0) & (at_product >= 0)
        runs, at_store, at_product = runs.take(is_named), at_store[is_named], at_product[is_named]
        entries = self._catalogue.for_family(family)
        if self._catalogue.files:
            self.unlisted.update(unknown := set(products) - entries.keys())
            self.listed += len(products) - len(unknown)
        facts = []
        for place, role in enumerate(("category", "item")):
            numbered = self._items if place else self._categories
            is_listed = entries and (self._match_items or not place)
            listed = (
                [entries.get(p, (None, None))[place] for p in products] if is_listed else [None]
            )
            numbers = np.resize(numbered(listed, family), len(products))[at_product]
            if role in found:
                at, labels = (runs.labels if place else runs.categories)(found[role])
                numbers = np.where(at >= 0, numbered([*labels, None], family)[at], numbers)
            facts.append(numbers)
        product = self._number("product", ((family, one) for one in products))[at_product]
        described = self._products.number(product, self._kinds.number(*facts))
        listing = np.full(len(heads), -1)
        listing[is_named] = self._listings.number(
            self._number("store", stores)[at_store], described
        )
        new = self._facts(np.arange(len(self.partition), len(self._listings)))
        self.partition = np.append(self.partition, self._partitions(new))
        return np.repeat(listing, np.diff(heads, append=len(table)))

    def _facts(self, listings: Integers) -> pd.DataFrame:
        store, described = self._listings.parts(listings)
        product, kind = self._products.parts(described)
        category, item = self._kinds.parts(kind)
        return pd.DataFrame(
            {"category": category, "store": store, "item": item, "product": product}
        )

    def _category_names(self) -> list[Label]:
        return [self._spellings.get(key, key) for key in self._numbers["category"]]

    def _partitions(self, facts: pd.DataFrame) -> np.ndarray:
        """By the names of the block, so that the order of the rows does not matter."""
        categories, stores = self._category_names(), list(self._numbers["store"])
        places, blocks = pd.factorize(
            facts["category"].to_numpy() << 32 | facts["store"].to_numpy()
        )
        names = (
            (categories[block >> 32], stores[block & (2**32 - 1)]) for block in blocks.tolist()
        )
        return np.array([zlib.crc32(ascii(one).encode()) % PARTITIONS for one in names], "u1")[
            places
        ]

    def _ranks(self, role: str) -> Integers:
        labels = list(self._numbers[role])
        keys = [
            (label_order(one[1]), one[0]) if role == "product" else label_order(one or 0)
            for one in labels
        ]
        return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))

    def goods(self, rows: Integers) -> Goods:
        """A good takes the category and the item code that most of its `rows` have."""
        facts = self._facts(np.arange(len(self._listings)))
        ranks = {role: self._ranks(role) for role in facts}
        is_named = np.array([key in self._spellings for key in self._numbers["category"]])
        categories = facts["category"].to_numpy()
        for role, is_known in (("category", is_named[categories]), ("item", facts["item"] > 0)):
            votes = facts.assign(rows=rows, rank=ranks[role][facts[role]])[is_known]
            facts[role] = _commonest(facts, votes, role)
        self.recategorised = facts["product"][facts["category"] != categories].nunique()
        ranked = np.array([ranks[role][facts[role]] for role in facts])
        ranked[2] = np.where(facts["item"] > 0, ranked[2], len(ranks["item"]) + ranked[3])
        order = np.lexsort(ranked[::-1])
        differs = np.logical_or.accumulate(np.diff(ranked[:, order], prepend=-1) != 0)
        of_listing = np.empty(len(order), dtype=np.int64)
        of_listing[order] = differs[3].cumsum() - 1
        facts, (block, item) = facts.iloc[order[differs[3]]], differs[1:3, differs[3]].cumsum(1) - 1
        labels = {
            "category": self._category_names(),
            "store": list(self._numbers["store"]),
            "product": [product for _, product in self._numbers["product"]],
        }
        names = pd.DataFrame(
            {role: pd.Series(labels[role]).array.take(facts[role]) for role in labels}
        )
        return Goods(of_listing, block, np.searchsorted(item, item), self._partitions(facts), names)


def _commonest(facts: pd.DataFrame, votes: pd.DataFrame, role: str) -> Integers:
    """Each listing's `role` by the votes of its good; without any, by those of its product."""
    chosen = facts[role].to_numpy()
    for keys in (["product"], ["store", "product"]) if len(votes) else ():
        tally = votes.groupby([*keys, role, "rank"], as_index=False)["rows"].sum()
        best = tally.sort_values(["rows", "rank"], ascending=[False, True]).drop_duplicates(keys)
        found = facts[keys].merge(best, "left", keys)[role].to_numpy()
        chosen = np.where(np.isnan(found), chosen, found).astype(np.int64)
    return chosen


def _run_heads(columns: list[pd.Series]) -> Integers:
    """The rows whose ids may differ from the row above: few, in a sorted file."""
    is_head = np.zeros(len(columns[0]), dtype=bool)
    is_head[0] = True
    for column in columns:
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype != object
        values = column.to_numpy() if is_plain else pd.factorize(column)[0]
        is_head[1:] |= values[1:] != values[:-1]
    return np.flatnonzero(is_head)
