"""Synthetic tables as users have them, and their releases."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

import dpsql
from dpsql.axes.even import even_axis
from dpsql.axes.keys import keys_axis
from dpsql.axes.types import known_type
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.methods.table import METHODS

SHAPES = ("smooth", "heaped", "sparse", "cyclic", "heavy-tailed", "rough")
ROWS = (30, 1000, 30_000, 10**6)
EPSILONS = (0.05, 0.2, 1, 5)
# Each form of table, with its bins on each column and its keys.
FORMS = {
    "one column": [((2,), 1), ((12,), 1), ((101,), 1), ((365,), 1), ((4096,), 1), ((10**5,), 1)],
    "keys": [((101,), 5), ((365,), 30), ((12,), 1000), ((101,), 82), ((101,), 1000)],
    "two columns": [((12, 12), 1), ((101, 40), 1), ((256, 256), 1)],
    "wide bins": [((12,), 1), ((101,), 1), ((4096,), 1)],
    "floats": [((101,), 1), ((1000,), 1)],
    "whole floats": [((101,), 1), ((365,), 1)],
    "found bounds": [((101,), 1), ((4096,), 1)],
}
_WIDTH = 10  # values in a wide bin, and in a bin of floats


def density(shape, bins, rng):
    place = np.arange(bins)
    x = (place + 0.5) / bins
    hill = np.exp(-(((x - rng.uniform(0.25, 0.5)) / rng.uniform(0.1, 0.3)) ** 2))
    return {
        "smooth": hill,
        "heaped": np.exp(-4 * x) * (1 + 3 * (place % 5 == 0) + 10 * (place % 50 == 0)),
        "sparse": np.bincount(rng.integers(0, bins, 3 + bins // 100), 1 + rng.pareto(1.5, 3 + bins // 100), bins),
        "cyclic": (0.5 + hill) * np.where(place % 7 < 5, 1, rng.uniform(0.3, 0.8)),
        "heavy-tailed": (x + 0.01) ** -2.2,
        "rough": rng.lognormal(0, 1, bins),
    }[shape]


@dataclass(frozen=True)
class Case:
    form: str
    shape: str
    rows: int
    eps: float
    bins: tuple[int, ...]
    keys: int = 1
    seed: int = 0

    @cached_property
    def table(self):
        """The distinct rows, as an array for each column with the keys last; and how often each occurs."""
        rng = np.random.default_rng(self.seed)
        values = self.bins[0] * (_WIDTH if self.form in ("wide bins", "floats") else 1)
        shares = density(self.shape, values, rng).astype(float)
        if self.form == "two columns":
            x, y = np.meshgrid(*(np.linspace(0, 1, bins) for bins in self.bins), indexing="ij")
            shares = np.outer(shares, density(self.shape, self.bins[1], rng)) * np.exp(-(((x - y) / 0.4) ** 2))
        if self.keys > 1:  # of unlike sizes, each leaning its own way
            leans = np.exp(np.outer(np.linspace(-1, 1, values), rng.normal(0, 0.7, self.keys)))
            shares = shares[:, None] * leans / np.arange(2, self.keys + 2)
        counts = rng.multinomial(self.rows, shares.ravel() / shares.sum()).reshape(shares.shape)
        columns = list(np.nonzero(counts))
        if self.form == "floats":
            columns = [(columns[0] + 0.5) / _WIDTH]
        return columns, counts[counts > 0]

    @property
    def by_sql(self):
        """Whether the product has to choose the axis."""
        return self.form in ("floats", "whole floats", "found bounds")

    def publish(self, method, workload="range"):
        """A new histogram, or None where no bounds are found."""
        if self.by_sql:
            return self._published_by_sql(method, workload)
        counts = np.zeros(self._frame.shape, np.int64)
        np.add.at(counts, self.cells(self._frame), self.table[1])
        layouts = [axis.layout for axis in self._frame.axes]
        estimate = METHODS[method].run(counts, Fraction(str(self.eps)), workload, layouts)
        return Histogram(self._frame, estimate.counts, estimate.error)

    def cells(self, frame):
        """Of each distinct row, on each axis."""
        found = []
        for axis, values in zip(frame.axes, self.table[0], strict=True):
            ticks = axis.type.float_ticks(values.astype(float)) if axis.type.kind == "float" else values
            found.append(axis.edges.searchsorted(ticks, side="right") - 1 + axis.lead)
        return tuple(found)

    @cached_property
    def _frame(self):
        width, integer = _WIDTH if self.form == "wide bins" else 1, known_type("INTEGER")
        axes = [even_axis(integer, Fraction(0), Fraction(n * width - 1), Fraction(width), n) for n in self.bins]
        axes += [keys_axis("INTEGER", list(map(str, range(self.keys))))] * (self.keys > 1)
        return Frame(tuple("xyz"[: len(axes)]), tuple(axes))

    @cached_property
    def _connection(self):
        con, ((values,), repeats) = dpsql.connect(), self.table
        con.raw.register("given", {"x": np.repeat(values, repeats)})
        con.raw.execute(f"CREATE TABLE t AS SELECT x::{'DOUBLE' if 'floats' in self.form else 'INT'} AS x FROM given")
        return con

    def _published_by_sql(self, method, workload):
        bounds = "" if self.form == "found bounds" else f", lo=>0, hi=>{self.bins[0]}, width=>1"
        call = f"FROM dp_histogram('t', 'x', eps=>{self.eps}, method=>'{method}', workload=>'{workload}'{bounds})"
        try:
            self._connection.execute(call).fetchall()
        except dpsql.DPSQLError as error:
            if "too few rows" not in str(error):
                raise
            return None
        return self._connection.release("t", "x")._release.histogram


def cases(each, seed=0):
    """So many of each size of each form. Shapes, rows and ε are dealt from shuffled packs, so each is met as often."""
    rng = np.random.default_rng(seed)
    sizes = [(form, *size) for form, of_form in FORMS.items() for size in of_form for _ in range(each)]

    def dealt(pack):
        return [pack[place] for _ in range(len(sizes) // len(pack) + 1) for place in rng.permutation(len(pack))]

    hands = zip(sizes, dealt(SHAPES), dealt(ROWS), dealt(EPSILONS), strict=False)
    for number, ((form, bins, keys), shape, rows, eps) in enumerate(hands):
        yield Case(form, shape, rows, eps, bins, keys, seed + number)
