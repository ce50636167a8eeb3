"""What the `dpsql` command does with an open session: scripts, the demo or the prompt."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dpsql.connection import Opened
from dpsql.shell.attaching import attach_all
from dpsql.shell.dots import Quit, run_script
from dpsql.shell.shell import Shell
from dpsql.shell.terminal import remark, report


def run_scripts(opened: Opened, options: argparse.Namespace, scripts: Sequence[tuple[str, Path | None]]) -> bool:
    """Each comes with the file that it is from. Says whether all succeeded."""
    with suppress(Quit):
        shell, file, loaded = Shell(opened, options.mode), opened.library.file, opened.loaded
        if file and loaded:
            columns = ", ".join(f"{name} {type_}" for name, type_ in list(loaded.columns.items())[:30])
            columns += ", … (.schema has the rest)" * (len(loaded.columns) > 30)
            remark(f"{options.file} ({loaded.form}) is the table {file.table.name}: {columns}")
            for note in loaded.notes:
                report("Notice", note)
        attach_all(opened, options.attach)
        if options.file == "demo":
            from dpsql.shell.demo import run_demo

            run_demo(shell)
        if not scripts and sys.stdin.isatty():
            from dpsql.shell.prompt import prompt  # only a person pays for the import

            prompt(shell)
        return all(run_script(shell, *script) for script in scripts)
    return True
