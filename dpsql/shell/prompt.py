"""The interactive prompt."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.filters import is_searching
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.lexers import PygmentsLexer
from prompt_toolkit.output import ColorDepth, create_output
from prompt_toolkit.styles import Style
from pygments.lexers.sql import SqlLexer

from dpsql.passwords import without_passwords
from dpsql.shell.completion import Completion
from dpsql.shell.dots import Quit, run_script
from dpsql.shell.scripts import is_complete
from dpsql.shell.shell import Shell
from dpsql.shell.terminal import is_coloured, remark, report

_LEAVE = re.compile(r"(?i)\s*(exit|quit|\\q)[\s;]*")
_STYLE = {  # the terminal's own colours, which suit a light background as well as a dark one
    "pygments.keyword": "ansigreen",
    "pygments.name.builtin": "ansicyan",
    "pygments.literal.string": "ansiyellow",
    "pygments.literal.number": "ansimagenta",
    "pygments.comment": "ansibrightblack",
}


class _PrivateHistory(FileHistory):
    def store_string(self, string: str) -> None:
        if without_passwords(string) == string:
            with suppress(OSError, UnicodeError):
                super().store_string(string)


def prompt(shell: Shell) -> None:
    completion, screen = Completion(shell.opened), sys.stdout if sys.stdout.isatty() else sys.stderr
    session: PromptSession[str] = PromptSession(
        "dpsql> ",
        multiline=True,
        prompt_continuation="  ...> ",
        lexer=PygmentsLexer(SqlLexer) if is_coloured(screen) else None,
        style=Style.from_dict(_STYLE),
        include_default_pygments_style=False,
        color_depth=None if is_coloured(screen) else ColorDepth.MONOCHROME,
        completer=completion,
        reserve_space_for_menu=6,
        history=_history(),
        key_bindings=_keys(),
        output=create_output(screen),
    )
    remark("End a statement with a semicolon. .help lists the commands; Ctrl-D leaves.")
    while True:
        typed = None
        try:
            completion.forget()
            typed = session.prompt()
            run_script(shell, ".quit" if _LEAVE.fullmatch(typed) else typed)
        except KeyboardInterrupt:
            if typed is not None:
                print(file=sys.stderr)
                report("Stopped", "interrupted")
        except EOFError:
            return
        except (Quit, BrokenPipeError):
            raise
        except Exception as error:  # its text could hold anything, a row too
            if typed is None:
                raise
            report("Error", f"dpsql failed with {type(error).__name__}. This is a bug; please report the statement.")


def _history() -> History:
    try:
        path = Path.home() / ".dpsql_history"
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return _PrivateHistory(path)


def _keys() -> KeyBindings:
    keys = KeyBindings()

    @keys.add("enter", filter=~is_searching)
    def _(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
        elif buffer.text.lstrip().startswith(".") or _LEAVE.fullmatch(buffer.text) or is_complete(buffer.text):
            buffer.validate_and_handle()
        else:
            buffer.insert_text("\n")

    return keys
