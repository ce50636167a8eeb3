import pytest

from tests.stays import publish_stays


@pytest.fixture(scope="session")
def stays(tmp_path_factory):
    """A database with one dp_publish. A test that writes takes a copy."""
    return publish_stays(tmp_path_factory.mktemp("stays") / "stays_db.duckdb")
