"""Read scanner data, and keep count of what becomes of every row."""

import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from empirics.argument_names import argument
from empirics.reading.files import Sources, each_source, read_chunks
from empirics.reading.options import ReadOptions
from empirics.regression import count_rows, describe_columns, describe_skipped
from empirics.scanner.filters import FILTERS
from empirics.scanner.least_squares import Cells
from empirics.scanner.options import SampleOptions, ScannerColumns
from empirics.scanner.partitions import DROPS, Partitioner
from empirics.scanner.products import Catalogue
from empirics.scanner.spells import Rows, regression_rows
from stockout import InputError, StockoutWarning
from stockout.spill import Loader, SpillFile

_MERGES = {
    "summed": "rows summed into their week",
    "returned": "weeks with more returns than sales",
    "matched": "rows merged into their item",
}


class Sample:
    """The data, set aside in `spill`. Its rows can be gone through once."""

    def __init__(
        self,
        spill: SpillFile,
        data: Sources,
        products: Sources,
        chosen: SampleOptions,
        columns: ScannerColumns,
        reading: ReadOptions,
    ) -> None:
        self._catalogue = Catalogue(each_source(products), columns, reading)
        self._spill, self._chosen = spill, chosen
        self.source = Partitioner(spill, self._catalogue, chosen, columns, reading)
        self.counts: Counter[str] = Counter()
        self.by_age, self.informative = np.zeros(chosen.max_age + 1, int), 0
        for source in each_source(data):
            for chunk in read_chunks(source, reading, columns=[*columns.wanted(), "date"]):
                self.source.add(chunk)

    def rows(self) -> Iterator[Rows]:
        """The rows of the regression, a partition at a time."""
        for partition in self.source.partitions():
            rows = regression_rows(partition, self.source, self._chosen, self.counts)
            del partition
            if len(rows.age):
                yield rows
        if not self.counts["kept"]:
            steps = self.steps().query("dropped > 0")
            causes = "".join(f"; dropped {s.dropped:,}: {s.drops}" for s in steps.itertuples())
            raise InputError(
                f"no rows are left of the {self.source.rows:,} read{causes}. The regression needs "
                "weekly data on goods whose price rises, stays for three weeks or more, and "
                "changes again"
            )
        for doubt in self._doubts():
            warnings.warn(doubt, StockoutWarning, stacklevel=2)

    def store_cells(self) -> list[Loader]:
        """Set the cells aside, for as many passes as the regression needs."""
        loaders = []
        for rows in self.rows():
            self.by_age += np.bincount(rows.age, minlength=len(self.by_age))
            cells = Cells.of(rows)
            self.informative += len(cells.growth)
            loaders += [self._spill.put(cells)] if len(cells.growth) else []
        return loaders

    def steps(self) -> pd.DataFrame:
        """The rows that each step dropped, and those it left."""
        lacking = ", ".join(self.source.incomplete)
        drops = DROPS | ({"incomplete": f"rows with a missing {lacking}"} if lacking else {})
        steps = [(step, drops[step], count) for step, count in self.source.dropped.items()]
        rest = {step: text for step, text in _MERGES.items() if step in self.counts} | FILTERS
        return count_rows(self.source.rows, steps + [(*r, self.counts[r[0]]) for r in rest.items()])

    def _doubts(self) -> Iterator[str]:
        listings = self.source.listings
        if "store" not in self.source.taken:
            yield (
                "no column of stores was found, so all rows are taken as one store's; "
                f"{argument('ScannerColumns.store')} names one"
            )
        if self._catalogue.files and not listings.listed:
            known = [product for *_, entries in self._catalogue.files for product in entries]
            yield (
                "no product matched the product files: the sales have ids like "
                f"{min(listings.unlisted, key=str)}, and the files {next(iter(known), 'none')}; "
                "look for check digits or another kind of id"
            )
        if self.counts["summed"] and not self._chosen.sum_weeks:
            yield "the rows are days, by their dates, so they were summed to the file's weeks"

    def notes(self) -> list[str]:
        """Sentences on how the files were read."""
        source, listings = self.source, self.source.listings
        taken = {role: "' or '".join(names) for role, names in source.taken.items()}
        if not source.weeks.uses_year:
            taken.pop("year", None)
        notes = [describe_columns(taken), source.calendar.note]
        if self._catalogue.taken:
            notes.append(f"From the product files: {', '.join(self._catalogue.taken)}.")
        if not listings.has_categories:
            is_unmatched = self._catalogue.files and not listings.listed
            given = f"{argument('ScannerColumns.category')} or {argument('products')}"
            notes.append(
                ("No product matched" if is_unmatched else f"No categories were given ({given})")
                + ", so a block is a whole store, or a store in one of Dominick's movement files."
            )
        if listings.recategorised:
            notes.append(
                f"{listings.recategorised:,} product(s) have rows with another category or none; "
                "each good took the one that most of its rows have."
            )
        if listings.unlisted:
            notes.append(
                f"{len(listings.unlisted):,} product(s) are in no product file; those without a "
                "category form one of their own."
            )
        return [*filter(None, notes), *describe_skipped(source.skipped)]
