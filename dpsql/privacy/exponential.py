"""The exponential mechanism, sampled exactly, though floats do the heavy work.

Floats only make a proposal: a series of choices, each taken with a chance of slots / 2^62 for a whole number of slots,
so its own probability q is known exactly. It is accepted with probability weight / (bound · q), from the exact weight.
Any accepted outcome then has a probability proportional to its weight, whatever the floats did, provided that the
ratio is at most 1. Every choice gets at least one slot, and `bound` has a margin for all the rounding, so it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from dpsql.privacy import entropy
from dpsql.privacy.budget import Budget, BudgetError

SLOTS = 2**62
T = TypeVar("T")


@dataclass(frozen=True)
class Proposal(Generic[T]):
    outcome: T
    slots: NDArray[np.int64]  # of each choice that led to it
    cost: Fraction  # exact
    prior: Fraction  # the log of its weight before any data is seen
    log_bound: float  # of the sum of all weights, with the margin


def tickets(count: int) -> NDArray[np.int64]:
    """Uniform slots."""
    return (entropy.words(count, 64) >> 2).astype(np.int64)


def select(propose: Callable[[float], Proposal[T] | None], sensitivity: int, budget: Budget) -> T:
    """An outcome, with probability ∝ exp(prior − rate · cost). `propose` takes the rate, and may give up with None.

    Proof sketch. With rate = ε / (2 · sensitivity), one row changes each weight, and so their sum, by at most a
    factor e^(ε/2).
    """
    rate = budget.spend() / (2 * sensitivity)
    while True:
        proposal = propose(float(rate))
        if proposal and _accept(proposal.prior - rate * proposal.cost - Fraction(proposal.log_bound), proposal.slots):
            return proposal.outcome


def cheapest(costs: NDArray[np.int64], budget: Budget) -> int:
    """The place of a low cost, where one row moves each cost by at most 1."""
    above_least = costs - costs.min()  # a shift of all costs leaves every probability as it is

    def propose(rate: float) -> Proposal[int] | None:
        weights = np.exp(-np.minimum(rate * above_least, 100))
        slots = (weights * (SLOTS * (1 - 1e-9) / weights.sum())).astype(np.int64) + 1
        place = int(np.searchsorted(np.cumsum(slots), tickets(1)[0], side="right"))
        if place == len(costs):
            return None
        log_bound = float(np.log(weights.sum())) + 1e-6
        return Proposal(place, slots[place : place + 1], Fraction(int(above_least[place])), Fraction(0), log_bound)

    return select(propose, 1, budget)


def _accept(log_weight: Fraction, slots: NDArray[np.int64]) -> bool:
    """True with probability exp(log_weight) / ∏(slots / 2^62), by reading a uniform number until the side is sure."""
    uniform, bits = entropy.bits(64), 64
    while True:
        with localcontext(Context(prec=bits + 40, Emax=MAX_EMAX, Emin=MIN_EMIN)):
            chance = Decimal(1)
            for count in slots.tolist():
                chance *= count
            log_ratio = (
                Decimal(log_weight.numerator) / log_weight.denominator - (chance / Decimal(SLOTS) ** len(slots)).ln()
            )
            if log_ratio > 0:
                raise BudgetError("The sampler's bound did not hold.")
            scaled = log_ratio.exp() * 2**bits  # good to far less than 1
            if not uniform - 1 <= scaled <= uniform + 2:
                return bool(scaled > uniform)
        uniform, bits = uniform << 64 | entropy.bits(64), bits + 64
