import psycopg
import pytest

from tests.server.serving import PASSWORD, clinic, serving


@pytest.fixture(scope="session")
def clinic_file(tmp_path_factory):
    """A test that writes to it takes a copy."""
    return clinic(tmp_path_factory.mktemp("served"))


@pytest.fixture(scope="session")
def served(clinic_file):
    """The URL of a server that all tests share."""
    with serving(clinic_file, "--table", "wards") as server:
        yield server.url


@pytest.fixture(scope="session")
def shared_pg(served):
    with psycopg.connect(served, password=PASSWORD, autocommit=True) as con:
        yield con


@pytest.fixture
def pg(shared_pg):
    yield shared_pg
    shared_pg.execute("ROLLBACK; DISCARD ALL")
