import pytest

import dpsql
from dpsql.files.decoding import decode


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_script_is_the_same_however_it_was_saved(encoding):
    assert decode("SELECT 'Zoë';\r\n.quit\r".encode(encoding), "a.sql") == "SELECT 'Zoë';\n.quit\n"


def test_a_script_s_code_page_is_not_guessed():
    with pytest.raises(dpsql.DPSQLError, match="from line 2 on"):
        decode("SELECT\n'Zoë'".encode("cp1252"), "a.sql")
