"""The real program, in a pseudo-terminal whose screen is read as a person would see it."""

import os
import signal
import time
from contextlib import suppress

import pexpect
import pyte
import pytest

from tests.helpers import DPSQL, RANGE


class Terminal:
    def __init__(self, home, *arguments, **environment):
        self.screen, self.raw = pyte.Screen(80, 300), ""
        self.stream = pyte.Stream(self.screen)
        environment = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "COLUMNS")} | environment
        environment |= {"HOME": str(home), "TERM": "xterm"}
        # A test run in the background would hand on an ignored Ctrl-C.
        self.child = pexpect.spawn(
            DPSQL,
            [*map(str, arguments)],
            env=environment,
            encoding="utf-8",
            dimensions=(300, 80),
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self.screen.write_process_input = self.child.send
        self.ready()

    @property
    def text(self):
        return "\n".join(line.rstrip() for line in self.screen.display).rstrip()

    def until(self, condition):
        deadline = time.monotonic() + 45
        while not condition():
            assert time.monotonic() < deadline, self.text
            with suppress(pexpect.TIMEOUT):
                self.raw += (data := self.child.read_nonblocking(65536, 0.05))
                self.stream.feed(data)

    def ready(self, after=""):
        self.until(lambda: self.text.endswith("dpsql>") and len(self.text) > len(after))

    def type(self, keys, wanted):
        self.child.send(keys)
        self.until(lambda: wanted in self.text)

    def run(self, keys):
        before = self.text
        self.child.send(keys + "\r")
        self.ready(before)
        return self.text[len(before) :]

    def leave(self):
        self.child.sendeof()
        self.child.expect(pexpect.EOF)
        return self.child.wait()


def test_errors_and_interrupts_leave_the_shell_running(clinic, tmp_path):
    shell = Terminal(tmp_path, clinic)
    assert "patients is protected" in shell.run("FROM patients;")
    assert "Did you mean '.budget'" in shell.run(".bugdet")
    shell.type("SELECT half a thought", "thought")
    before = shell.text
    shell.child.sendintr()
    shell.ready(before)
    assert "42042" in shell.run("SELECT 6 * -- more;\r7007 || ';\r';")
    shell.type("SELECT 6 * 111; SELECT sum(hash(i)) FROM range(1e14::BIGINT) r(i);\r", "666")
    shell.child.sendintr()
    shell.ready()
    assert "Stopped" in shell.text and "95%" in shell.run(f"{RANGE};")
    assert "Traceback" not in shell.text and shell.leave() == 0


def test_history_is_saved_and_searched_without_passwords(tmp_path):
    shell = Terminal(tmp_path)
    shell.run("SELECT 7 * 1001 AS needle;")
    shell.run("SELECT length('postgresql://ann:hunter2@db/x') AS n;")
    shell.leave()
    history = tmp_path / ".dpsql_history"
    assert "hunter2" not in history.read_text() and history.stat().st_mode & 0o777 == 0o600
    shell = Terminal(tmp_path)
    shell.type("\x12need", "1001")
    shell.type("\r\r", "7007")
    shell.ready()
    shell.leave()


def test_tab_completes_a_call(clinic, tmp_path):
    shell = Terminal(tmp_path, clinic)
    for typed, offered in [
        ("FROM dp_histogram('pat", "'patients'"),
        (", 'ag", "'age'"),
        (", meth", "method=>"),
        ("'s2_p", "'s2_pmm'"),
    ]:
        shell.type(typed, offered)
        shell.child.send("\t")
    shell.type(",", "FROM dp_histogram('patients', 'age', method=>'s2_pmm',")
    shell.child.close(force=True)


@pytest.mark.parametrize("environment", [{}, {"NO_COLOR": "1"}])
def test_colour_and_fit(clinic, tmp_path, environment):
    shell = Terminal(tmp_path, clinic, **environment)
    shell.run(f"{RANGE};")
    assert (
        ("\x1b[2m" in shell.raw) == any(c.fg != "default" for c in shell.screen.buffer[1].values()) == (not environment)
    )
    for sql in ("FROM dp_releases();", "SELECT repeat('病', 99) AS a, chr(27) || '[2J' AS b;"):
        box = [line for line in shell.run(sql).splitlines() if line[:1] in "╭│╰" and line]
        assert len(box) == 4 and all(line[-1] in "╮│╯" for line in box)
    assert "\\x1b[2J" in shell.text
    shell.leave()


def test_the_demo_leaves_a_person_at_the_prompt(tmp_path):
    shell = Terminal(tmp_path, "demo")
    assert "surgery" in shell.text and "±" in shell.text and "█" in shell.run(".plot patients.age")
    assert "patients.nights" in shell.run(".plot")
    assert shell.leave() == 0
