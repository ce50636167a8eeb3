"""The dynamic programs' inner loops, which numba compiles. Import this only when one must run.

Each call advances over the group ends from `first` up to `stop`, so that Python can show progress and take Ctrl-C.
"""

import math

import numpy as np

from dpsql.methods.compiling import compiled_when_needed, compiled_with_caller
from dpsql.privacy.exponential import SLOTS
from dpsql.privacy.noise import Counts, Floats

_NEGLIGIBLE = -44.0  # a weight this far below the largest, in logs, is under one slot


@compiled_with_caller
def _choose(logs: Floats, count: int, options: int, top: float, ticket: int) -> tuple[float, int, int]:
    """The log of the sum of some weights, the one that a ticket picks (or −1), and its slots.

    `logs` has the first `count` of them, which are up to `top`. The other options are negligible: one slot each.
    """
    total = 0.0
    for i in range(count):
        if logs[i] - top > _NEGLIGIBLE:
            total += math.exp(logs[i] - top)
    scale = SLOTS * (1 - (options + 8) * 2.0**-51) / total  # shaved, so that the slots cannot run out
    for i in range(count):
        slots = int(math.exp(logs[i] - top) * scale) + 1
        if ticket < slots:
            return top + math.log(total), i, slots
        ticket -= slots
    if ticket < options - count:
        return top + math.log(total), count + ticket, 1
    return top + math.log(total), -1, 0


@compiled_when_needed
def all_groups(
    first: int, stop: int, ranks: Counts, values: Counts, rate: float, prior: float,
    tickets: Counts, log_sums: Floats, sizes: Counts, slots: Counts, ceilings: Floats,
) -> None:  # fmt: skip
    """S1. As a group grows its mean barely moves, so a pointer into the distinct values tracks the bins below it.

    A group's cost never falls as it grows: if bins B join bins A, and m is the new mean, then A's cost is at most
    Σ_A |bin − m| + |Σ_A (bin − m)|, and the second term is |Σ_B (bin − m)|. So a start's log-weight, when last worked
    out, bounds all its later ones. `ceilings` has the highest such bound up to each start. Where that is negligible,
    the remaining starts would each get their one slot, and they get it unseen.
    """
    logs, held = np.empty(stop), np.zeros(len(values), dtype=np.int64)
    for end in range(first, stop):
        pointer = ranks[end - 1]  # the highest value at or below the mean
        pivot = values[pointer]  # all sums are relative to it, which keeps the digits that matter
        size = total = below = below_sum = 0
        low, high, top, reach = 0.0, float(values[pointer + 1] - pivot), -math.inf, 1
        while size < reach:
            size += 1
            rank = ranks[np.uint64(end - size)]  # an unsigned index spares numba's test for a negative one
            value = values[np.uint64(rank)] - pivot
            held[np.uint64(rank)] += 1
            total += value
            below += rank <= pointer
            below_sum += value * (rank <= pointer)
            mean = total / size
            if not low <= mean < high:
                while values[pointer + 1] - pivot <= mean:
                    pointer += 1
                    below += held[pointer]
                    below_sum += held[pointer] * (values[pointer] - pivot)
                while pointer > 0 and values[pointer] - pivot > mean:
                    below -= held[pointer]
                    below_sum -= held[pointer] * (values[pointer] - pivot)
                    pointer -= 1
                low, high = float(values[pointer] - pivot), float(values[pointer + 1] - pivot)
            log = log_sums[np.uint64(end - size)] - 2 * rate * (below * mean - below_sum)
            logs[np.uint64(size - 1)], top = log, max(top, log)
            if size == reach < end and ceilings[end - size - 1] - top > _NEGLIGIBLE:
                reach = min(size + 1 + size // 8, end)  # past what is needed, so that those bounds last a while
        ceiling = ceilings[end - size - 1] if size < end else -math.inf
        for start in range(end - size, end):
            ceilings[start] = ceiling = max(ceiling, logs[end - 1 - start])
            held[ranks[start]] = 0
        log_sum, choice, slots[end] = _choose(logs, size, end, top, tickets[end])
        log_sums[end], sizes[end] = log_sum - prior, choice + 1


@compiled_with_caller
def _fenwick_add(tree: Counts, rank: int, count: int, value: int) -> None:
    node = rank + 1
    while node < len(tree):
        tree[node, 0] += count
        tree[node, 1] += count * value
        node += node & -node


@compiled_when_needed
def doubling_groups(
    first: int, stop: int, ranks: Counts, values: Counts, rate: float, prior: float,
    tickets: Counts, log_sums: Floats, sizes: Counts, slots: Counts, trees: Counts, prefix: Counts,
) -> None:  # fmt: skip
    """S̃. For each size, a Fenwick tree over the distinct values holds the window that ends here."""
    logs = np.empty(len(trees))
    for end in range(first, stop):
        pivot, count = values[ranks[end - 1]], 0
        for level in range(len(trees)):
            size, tree = 1 << level, trees[level]
            _fenwick_add(tree, ranks[end - 1], 1, pivot)
            if size < end:
                _fenwick_add(tree, ranks[end - 1 - size], -1, values[ranks[end - 1 - size]])
            if size <= end:
                total, below, below_sum = prefix[end] - prefix[end - size], 0, 0
                node = int(np.searchsorted(values, total // size, side="right"))
                while node:
                    below, below_sum = below + tree[node, 0], below_sum + tree[node, 1]
                    node -= node & -node
                cost = 2 * (below * ((total - size * pivot) / size) - (below_sum - below * pivot))
                logs[level], count = log_sums[end - size] - rate * cost, count + 1
        log_sum, choice, slots[end] = _choose(logs, count, count, logs[:count].max(), tickets[end])
        log_sums[end], sizes[end] = log_sum - prior, (1 << choice if choice >= 0 else 0)


@compiled_when_needed
def cheapest_groups(
    first: int, stop: int, noisy: Floats, penalty: float, sizes: Counts, live: Floats, count: int, best: float
) -> tuple[int, float]:
    """S2. `live` holds, for each start that could still win, its group's size, mean and total cost.

    Splitting a group never raises its squared error, so a start that trails by more than the penalty is dropped
    for good. Costs are kept relative to the best so far, and means by Welford's update, so no digits are lost.
    """
    for end in range(first, stop):
        live[count, 0], live[count, 1], live[count, 2] = 0.0, noisy[end - 1], best + penalty
        kept, least = 0, math.inf
        for i in range(count + 1):
            cost = live[i, 2] - best
            if cost <= penalty or i == count:
                size, gap = live[i, 0] + 1, noisy[end - 1] - live[i, 1]
                step = gap / size
                cost += gap * (gap - step)
                live[kept, 0], live[kept, 1], live[kept, 2] = size, live[i, 1] + step, cost
                kept += 1
                if cost < least:
                    least, sizes[end] = cost, int(size)
        count, best = kept, least
    return count, best
