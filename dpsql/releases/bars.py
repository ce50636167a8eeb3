"""Error bars in Python, for the shell and for charts. udfs/dp_range.sql is their twin, which an export carries."""

import math
from collections.abc import Sequence
from statistics import NormalDist

from dpsql.privacy.noise import variance
from dpsql.releases.release import Lookup, Release

_ALPHA = 0.05


def error_bar(release: Release, lookups: Sequence[Lookup]) -> tuple[float, float]:
    """Where the true count lies 95% of the time. A split bin's rows may all be in the range, or none."""
    estimate = noise = fewer = more = width = 0.0
    for lookup in lookups:
        estimate += release.estimate(lookup)
        unplaced = [tail for tail in set(lookup.left_out) if release.clearly_holds_rows(lookup.part, tail)]
        more += sum(release.record.tails[lookup.part][tail] for tail in unplaced)
        noise += _variance(release, lookup) + variance(release.record.row_eps) * len(lookup.tails + unplaced)
        spans = [(sum(start), sum(end)) for start, end in lookup.spans]
        width += sum(end - start for start, end in spans)
        for index in {int(x) for span in spans for x in span if x % 1}:
            share = sum(max(min(end, index + 1) - max(start, index), 0) for start, end in spans)
            count = max(release.arrays["_dp_count"][lookup.part, index], 0)
            fewer, more = fewer + share * count, more + (1 - share) * count
    normal, laplace = NormalDist().inv_cdf(1 - _ALPHA / 2), -math.log(_ALPHA) / math.sqrt(2)
    reach = (normal + (laplace - normal) / math.sqrt(max(width, 1))) * math.sqrt(noise)
    return min(round(estimate - reach - fewer), estimate), max(round(estimate + reach + more), estimate)


def whole_bins(part: int, first: int, end: int) -> list[Lookup]:
    return [Lookup(part, [((first, 0.0), (end, 0.0))])]


def _variance(release: Release, lookup: Lookup) -> float:
    """See Estimate.details."""
    bins, details = release.axis.bins, release.arrays["_dp_detail"][lookup.part]
    weights: dict[int, float] = {}
    for span in lookup.spans:
        for sign, (index, share) in zip((-1, 1), span, strict=True):
            x = index + share
            weights[bins] = weights.get(bins, 0) + sign * x / bins
            for height in range(bins.bit_length()):
                step = 1 << height
                if (edge := (index >> height | 1) << height) < bins:
                    hat = 1 - (edge - x) / step if x <= edge else 1 - (x - edge) / min(step, bins - edge)
                    weights[edge] = weights.get(edge, 0) + sign * max(hat, 0)
    return float(sum(details[edge - 1] * weight**2 for edge, weight in weights.items()))
