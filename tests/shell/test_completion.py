import pytest
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document

from dpsql.connection import open_session
from dpsql.shell.completion import Completion


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("sel", ["select"]),
        ("SEL", ["SELECT"]),
        ("FROM pa", ["patients"]),
        ("FROM dp_bu", ["dp_budget("]),
        ("FROM patients p WHERE p.ag", ["p.age"]),
        ("FROM dp_histogram('patients', ", ["'age'", "'secret'", "'note'", "'mood'"]),
        ("FROM dp_histogram('patients', 'age', keys=>['a', 'b'], w", ["width=>", "workload=>"]),
        ("FROM dp_range('", ["'patients_age'"]),
        ("FROM dp_histogram('patients', 'mood', keys=>['", []),
        ("FROM patients WHERE mood = '", []),
        (".pl", [".plot"]),
        (".mode c", ["csv"]),
    ],
)
def test_names_are_offered_and_values_never(clinic, typed, offered):
    with open_session(str(clinic), False, None) as opened:
        opened.con.raw.execute("ALTER TABLE patients ADD mood ENUM('sad') DEFAULT 'sad'")
        found = Completion(opened).get_completions(Document(typed), CompleteEvent(completion_requested=True))
        assert [one.text for one in found] == offered
