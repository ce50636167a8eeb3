"""Every aggregate that a release answers, by DuckDB's names."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dpsql.statistics import moments, order
from dpsql.statistics.rows import Figure


@dataclass(frozen=True)
class Statistic:
    compute: Callable[..., Figure]  # of Rows, and of a fraction if it takes one
    arguments: int = 1
    ranked: bool = False  # it needs its entries in order
    takes_fraction: bool = False
    only_clear: bool = False  # it speaks of the values that clearly have rows
    of_no_rows: int | None = None
    power: int = 0  # of the values that it adds up


COUNT = Statistic(moments.count, 0, of_no_rows=0)
COUNT_DISTINCT = Statistic(order.count_distinct, ranked=True, only_clear=True, of_no_rows=0)
_DISCRETE = Statistic(partial(order.quantile, continuous=False), ranked=True, takes_fraction=True)
_ALIKE = {
    "sum fsum kahan_sum sumkahan": Statistic(moments.total, power=1),
    "avg mean favg": Statistic(moments.mean, power=1),
    "variance var_samp": Statistic(partial(moments.covariance, sample=True), power=2),
    "var_pop": Statistic(partial(moments.covariance, sample=False), power=2),
    "stddev stddev_samp": Statistic(partial(moments.deviation, sample=True), power=2),
    "stddev_pop": Statistic(partial(moments.deviation, sample=False), power=2),
    "covar_samp": Statistic(partial(moments.covariance, sample=True), 2, power=2),
    "covar_pop": Statistic(partial(moments.covariance, sample=False), 2, power=2),
    "corr": Statistic(moments.correlation, 2, power=2),
    "median": Statistic(partial(order.quantile, fraction=0.5, continuous=True), ranked=True),
    "quantile_cont": Statistic(partial(order.quantile, continuous=True), ranked=True, takes_fraction=True),
    "quantile quantile_disc approx_quantile": _DISCRETE,
    "min": Statistic(partial(order.extreme, largest=False), ranked=True, only_clear=True),
    "max": Statistic(partial(order.extreme, largest=True), ranked=True, only_clear=True),
    "mode": Statistic(order.mode, ranked=True, only_clear=True),
    "approx_count_distinct": COUNT_DISTINCT,
}
STATISTICS = {name: statistic for names, statistic in _ALIKE.items() for name in names.split()}
