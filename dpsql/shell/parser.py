"""The argument parser that all commands share."""

import argparse
from typing import Any, NoReturn

from dpsql.errors import DPSQLError


class UsageError(DPSQLError):
    pass


class Parser(argparse.ArgumentParser):
    """Its errors take the same way as all others, so they end no shell and repeat no password."""

    def __init__(self, prog: str, description: str, **rest: Any) -> None:
        super().__init__(prog, description=description, allow_abbrev=False, **rest)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. {self.prog} --help lists the options.")
