from fractions import Fraction
from types import SimpleNamespace

import pytest

from dpsql.methods.joint import rounds
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import measure
from tests.audit import loss_shown


@pytest.mark.parametrize("broken", [False, True])
def test_audit_of_measuring_a_grid(broken, monkeypatch):
    """The broken twin draws its noise for twice the ε that it was given."""
    if broken:
        monkeypatch.setattr(rounds, "measure", lambda counts, budget: measure(counts, Budget(2 * budget.eps)))

    def seen(exact):
        added = []
        fit = SimpleNamespace(add=lambda grid, noisy, eps: added.append(noisy))
        rounds.measure_grid(fit, None, exact.reshape(2, 2), Budget(Fraction(1)))
        return added[0][0, 1] > 5

    assert (loss_shown(seen, [5, 5, 5, 5], 1) > 1) == broken
