"""The settings that Postgres clients set and read. None of them reaches a lock."""

import re
from collections.abc import Callable, Mapping
from zoneinfo import ZoneInfo

from dpsql.server.sqlstate import Failure
from dpsql.sql.tokens import Statement

_FIXED = {
    "server_version": "16.0",
    "server_version_num": "160000",
    "server_encoding": "UTF8",
    "integer_datetimes": "on",
    "is_superuser": "off",
    "max_identifier_length": "63",
    "max_index_keys": "32",
    "lc_collate": "C",
    "lc_ctype": "C",
    "session_authorization": "",
}
# A client may ask for what is so already. Each comes with the spellings that mean that.
_ONE_WAY = {
    "client_encoding": ("UTF8", "utf-?8|unicode|sql_ascii"),
    "datestyle": ("ISO, MDY", "iso(, *(mdy|dmy|ymd))?"),
    "intervalstyle": ("postgres", "postgres"),
    "standard_conforming_strings": ("on", "on|true"),
    "bytea_output": ("hex", "hex"),
}
_FREE = {
    "timezone": "UTC",
    "search_path": '"$user", public',
    "statement_timeout": "0",
    # These change nothing here.
    "application_name": "",
    "client_min_messages": "notice",
    "default_transaction_isolation": "read committed",
    "default_transaction_read_only": "on",
    "extra_float_digits": "1",
    "idle_in_transaction_session_timeout": "0",
    "jit": "off",
    "lock_timeout": "0",
    "transaction_isolation": "read committed",
    "transaction_read_only": "on",
}
KNOWN = _FIXED | {name: value for name, (value, _) in _ONE_WAY.items()} | _FREE
SPELLED = {"timezone": "TimeZone", "datestyle": "DateStyle", "intervalstyle": "IntervalStyle"}
_REPORTED = (
    *("server_version", "server_encoding", "client_encoding", "application_name", "is_superuser"),
    *("session_authorization", "integer_datetimes", "standard_conforming_strings", *SPELLED),
)
_PHRASES = {
    ("time", "zone"): "timezone",
    ("names",): "client_encoding",
    ("schema",): "search_path",
    ("transaction", "isolation", "level"): "transaction_isolation",
    ("session", "authorization"): "session_authorization",
}
_SECONDS = {"": 1e-3, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}


class Settings:
    def __init__(self, zone: str, given: Mapping[str, str], apply: Callable[[str, str], None]) -> None:
        """`given` is from the startup message, and `apply` puts a change into effect."""
        self.values = KNOWN | {"timezone": zone, "session_authorization": given.get("user", "")}
        self.unreported, self._apply = set(_REPORTED), apply
        self._defaults = dict(self.values)
        options = re.findall(r"(?:-c *|--)(\w+)=(\S*)", given.get("options", ""))
        self.passed_over: list[str] = []  # notices
        for name, value in [*options, *given.items()]:
            try:
                self.put(name.lower(), value)
            except Failure as failure:  # a driver is told what holds instead, but a zone changes answers too
                if name.lower() == "timezone":
                    self.passed_over.append(f"{failure} This connection uses {self.values['timezone']}.")
        self._defaults = dict(self.values)

    def run(self, statement: Statement) -> None:
        """SET or RESET."""
        name, rest = named_in(statement)
        texts = [token.unquoted for token in statement.tokens[rest:] if not token.is_("to", "=")]
        if name == "all":
            self.restore(self._defaults)
        elif name not in ("transaction", "characteristics", "transaction_isolation"):  # every statement reads alike
            to_default = statement.starts("reset") or statement.tokens[-1].is_("default", "local")
            self.put(name, self._defaults.get(name, "") if to_default else " ".join(texts).replace(" , ", ", "))

    def put(self, name: str, value: str) -> None:
        if name in _ONE_WAY:
            if not re.fullmatch(_ONE_WAY[name][1], value.strip("'"), re.IGNORECASE):
                raise Failure("0A000", f"{name} is always {KNOWN[name]} on this server.")
        elif name in _FREE:
            value = _zone_named(value) if name == "timezone" else value
            self._apply(name, value)
            self.values[name] = value
            self.unreported |= {name} & set(_REPORTED)
        else:
            raise Failure("42501", f"{name} cannot be set on this server. TimeZone and search_path can.")

    def restore(self, values: Mapping[str, str]) -> None:
        for name, value in values.items():
            if self.values[name] != value:
                self.put(name, value)


def named_in(statement: Statement) -> tuple[str, int]:
    """The setting that a SET, RESET or SHOW names, and the token after it."""
    words = [token.word for token in statement.tokens]
    first = 2 if words[1:2] in (["session"], ["local"]) and words[2:3] != ["authorization"] else 1
    for phrase, name in _PHRASES.items():
        if tuple(words[first : first + len(phrase)]) == phrase:
            return name, first + len(phrase)
    if first >= len(words):
        raise Failure("42601", "Name a setting, as in SET TimeZone = 'UTC'.")
    return words[first], first + 1


def seconds_of(timeout: str) -> float:
    """0 for none."""
    found = re.fullmatch(r"(\d{1,9}) *([a-z]*)", timeout)
    if not found or found[2] not in _SECONDS:
        raise Failure("22023", "statement_timeout must be milliseconds, or a time such as '5s'.")
    return int(found[1]) * _SECONDS[found[2]]


def _zone_named(given: str) -> str:
    """JDBC may send an offset, such as GMT-05:00. As in POSIX, that is east of Greenwich, and so is Etc/GMT-5."""
    offset = re.fullmatch(r"(?:GMT|UTC)([+-]\d\d?)(?::00)?", given, re.IGNORECASE)
    name = f"Etc/GMT{int(offset[1]):+}" if offset else given
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise Failure("22023", f"There is no time zone {given!r}. Name one such as 'Europe/Paris'.") from None
    return name
