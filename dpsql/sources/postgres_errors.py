"""What went wrong in Postgres, in words of our own: the server's text may quote a row, and libpq's the URL."""

import re

from dpsql.sources.engine import WITHHELD

BAD_OPTION = "{name} rejected a setting in the URL's options. Check its name and its value, such as 60s for a timeout."
POOLER_REFUSAL = "unsupported startup parameter"

# A failed login has no SQLSTATE in libpq, so its text is all there is. The first match counts.
_LOGINS = {
    "permission denied for database": "The user may not connect to that database of {name}. GRANT CONNECT on it.",
    "too many (connections|clients)|connection slots|no more connections": (
        "{name} has reached its limit on connections, or the user's. Close some, or raise the limit."
    ),
    POOLER_REFUSAL: "The connection pooler of {name} does not pass on the URL's options. Write each as -c name=value.",
    "(for|configuration|set) parameter|parameter .* (cannot|requires)|command-line arg|requires a value": BAD_OPTION,
    "password|authentication|pg_hba|no such user|role .* (not exist|not permitted)": (
        "{name} refused the login. Check the user, the password and pg_hba.conf."
    ),
    "database .* not exist|no such database": "{name} has no such database. Check the last part of the URL.",
    "starting up|shutting down|recovery mode|not (yet |currently )?accepting": (
        "{name} is up, but takes no connections to that database now. Try again later."
    ),
    r"invalid \w+ value|invalid (integer value|port number)|bad value for": (
        "A parameter in the URL of {name} has a value that is not allowed. Check the port, and what follows the ?."
    ),
    r"\bssl\b|certificate": "TLS with {name} could not be set up. Check sslmode and the certificates.",
}
_CONFLICT = (
    "{name} cancelled the query over a conflict, as a replica does to keep up with its primary. "
    "Try again, raise max_standby_streaming_delay, or attach the primary."
)
_TIMEOUT = "{name} cancelled the query, or it timed out. Raise statement_timeout or lock_timeout, and try again."
_LOST = "The connection to {name} was lost. Try again when the server is back."
_STATES = {  # by SQLSTATE, or its start
    ("40001", "40P01"): _CONFLICT,
    ("57014", "55P03", "25P04"): _TIMEOUT,
    ("08", "57P"): _LOST,
    ("42501",): "{name} denied permission. The user needs SELECT on the table, and EXECUTE on pg_control_system().",
    ("42P01", "42703"): "The table was changed in {name} while it was being read. Try again.",
    ("53",): "{name} ran out of memory or disk. Check work_mem, temp_file_limit and its free space.",
}


def explain_login(name: str, error: Exception) -> str:
    said = re.split("FATAL:|ERROR:", str(error), maxsplit=1)
    text = re.sub('"[^"]*"', '""', said[-1]).lower()  # a user or a host may be called anything
    for pattern, message in _LOGINS.items():
        if re.search(pattern, text):
            return message.format(name=name)
    if len(said) > 1:
        return f"{name} answered, but turned the connection away. The server's log says why."
    cause = "timed out" if "timeout" in text else "failed"
    return f"Connecting to {name} {cause}. Check the host, the port and TLS, and that the server is up."


def explain_query(name: str, error: Exception, broken: bool) -> str:
    state = getattr(error, "sqlstate", None) or ""
    for states, message in _STATES.items():
        if state.startswith(states):
            return message.format(name=name)
    return _LOST.format(name=name) if broken else f"{name} could not run the query. {WITHHELD}"
