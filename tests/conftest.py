import random

import hypothesis
import pytest

import dpsql
from dpsql.privacy import entropy

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded_noise(monkeypatch):
    monkeypatch.setattr(entropy, "_read", random.Random(0).randbytes)


@pytest.fixture
def con():
    from tests.helpers import PATIENTS

    with dpsql.connect() as con:
        con.raw.execute(PATIENTS)
        yield con
