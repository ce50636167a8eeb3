"""The ways in which a cell can spell a value. Each is SQL that gives the value, or NULL for text of another form.

DuckDB's own casts are too willing for this: they read 1.5 as the integer 2, and 24-03-25 as a day in the year 24.
"""

from dpsql.files.options import Options
from dpsql.sql.quoting import quote_text

MARKS = ("point", "comma")
ORDERS = ("ymd", "dmy", "mdy")
MOMENTS = ("iso", "named", *ORDERS)
FORMS = ("boolean", *MARKS, *MOMENTS, "zoned", "time")

CURRENCY = r"(?:US|R|A|C)?\p{Sc}|USD|EUR|GBP|CHF|kr\.?|zł"
SHORT_YEAR = r"\w{1,2}[-,./ ]+\w+[-,./ ]+\d\d(\D.*)?|\pL+[-,./ ]+\d+[-,./ ]+\d\d(\D.*)?"
SERIAL = r"-?\d{1,5}([.,]\d+)?"
LIKELY_SERIAL = r"[1-5]\d{4}([.,]\d+)?"  # 1927 to 2064
RECENT_SERIAL = r"(3[6-9]|4\d)\d{3}([.,]\d+)?"  # 1998 to 2036
HARD_SPACE = "\u00a0"
EPOCHS = "their day 0: --epoch 1899-12-30 for Excel, 1960-01-01 for SAS and Stata, 1970-01-01 for R"
_TOTAL = r"(?i)((grand|sub)[- ]?)?tota(ls?|le|al)|sum(me|ma)?|gesamt(summe|ergebnis)?"
TOTAL = rf"({_TOTAL})\s*([:(=].*)?"
LIKE_TOTAL = rf"({_TOTAL})(\PL.*)?"
_SPACE = " \u00a0\u202f\u2009"
_FULL_WIDTH = "".join(chr(ord(sign) + 0xFEE0) for sign in "-.0123456789")
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?"
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def trimmed(text: str) -> str:
    return f"trim({text}, '{_SPACE}\t\r\n')"


def matches(text: str, pattern: str) -> str:
    return f"regexp_full_match({text}, {quote_text(pattern)})"


def is_total(text: str, pattern: str) -> str:
    """A look at the first letter spares most cells the pattern."""
    return f"CASE WHEN ascii({text}) | 32 IN {tuple(b'gst')} THEN {matches(text, pattern)} ELSE false END"


def is_code(text: str) -> str:
    return f"CASE WHEN strlen({text}) = 2 THEN {matches(text, '[A-Z]{2}')} ELSE false END"


def is_float(number: str) -> str:
    return f"regexp_matches({number}, '[.eE]')"


def is_long(number: str) -> str:
    """Whether a whole number would change as a DOUBLE."""
    changed = f"TRY_CAST(TRY_CAST({number} AS DOUBLE) AS HUGEINT) IS DISTINCT FROM TRY_CAST({number} AS HUGEINT)"
    return f"CASE WHEN {matches(number, '[+-]?[0-9]{16,}([.]0*)?')} THEN {changed} ELSE false END"


def integer(number: str) -> str:
    """A BIGINT for 34, for pandas' 34.0 and for R's 1e+05, and NULL for a number that is not whole."""
    double = f"TRY_CAST({number} AS DOUBLE)"
    exponent = matches(number, "[+-]?[0-9.]{1,16}[eE][+]?[0-9]+")
    return f"""CASE WHEN {matches(number, "[+-]?[0-9]+([.]0*)?")} THEN TRY_CAST(split_part({number}, '.', 1) AS BIGINT)
        WHEN {exponent} AND {double} = floor({double}) AND abs({double}) < 1e15 THEN TRY_CAST({double} AS BIGINT) END"""


def read(form: str, text: str, currency: str, options: Options, declared: bool) -> str:
    """A number comes as plain text, for an exact cast."""
    if form in MARKS:
        return _number(text, form, currency, declared)
    spelled = _spelled(form, text, options.dates, declared)
    if not (form in MOMENTS and declared and options.epoch):
        return spelled
    seconds = f"round(replace({text}, ',', '.')::DOUBLE * 86400)::BIGINT"
    moment = f"{quote_text(options.epoch)}::TIMESTAMP + to_seconds({seconds})"
    return f"CASE WHEN {matches(text, SERIAL)} THEN {moment} ELSE {spelled} END"


def _spelled(form: str, text: str, order: str | None = None, declared: bool = False) -> str:
    """`order` is the order of dates that was asked for."""
    if form in ORDERS:
        return _numeric_date(text, form, order)
    if form == "named":
        guard = r"(\d\d?[-./ ]+\pL{3,9}|\pL{3,9}[-./ ]+\d\d?)[-,./ ]+(\d\d|\d{4})(\D.*)?"
        text = rf"regexp_replace({text}, '^(\d\d)(\pL{{3}})(\d{{4}})$', '\1 \2 \3')"  # as SAS writes it
        return _date(text, guard, ("%d/%b/%Y", "%d/%B/%Y", "%b/%d/%Y", "%B/%d/%Y"))
    pattern, type_ = {
        "boolean": ("(?i)true|false", "BOOLEAN"),
        "iso": (rf"\d{{4}}-\d\d?-\d\d?([T ]{_CLOCK})?", "TIMESTAMP"),
        "zoned": (rf"\d{{4}}-\d\d-\d\d[T ]{_CLOCK}(Z| UTC|[+-]\d\d(:?\d\d)?)", "TIMESTAMPTZ"),
        "time": (_CLOCK, "TIME"),
    }[form]
    if form == "iso" and declared:  # otherwise 20240325 is a number
        text = rf"regexp_replace({text}, '^(\d{{4}})(\d\d)(\d\d)$', '\1-\2-\3')"
    if form == "zoned":  # DuckDB wants the seconds before a zone
        text = rf"regexp_replace({text}, '([T ]\d\d?:\d\d)([Z +-])', '\1:00\2')"
    return f"CASE WHEN {matches(text, pattern)} THEN TRY_CAST({text} AS {type_}) END"


def _number(text: str, mark: str, currency: str, declared: bool) -> str:
    """Unless a number was declared, 007, +4917012345 and twenty digits are codes, which a number would spoil."""
    point, group = (r"\.", ",") if mark == "point" else (",", ".")
    groups = f"[{group}'’{_SPACE}]"
    digits = r"\d+" if declared else r"0|[1-9]\d*"
    whole = rf"{digits}|[1-9]\d{{0,2}}({groups}\d{{3}})+" + r"|[1-9]\d?(,\d\d)+,\d{3}" * (mark == "point")
    pattern = rf"[+-]?((({whole})({point}\d*)?|{point}\d+)([eE][+-]?\d\d?\d?)?|(?i:inf|infinity))"
    bare = f"translate({text}, '−{_FULL_WIDTH}', '--.0123456789')"
    if currency:
        bare = f"regexp_replace({bare}, {quote_text(f'[{_SPACE}]?({currency})[{_SPACE}]?')}, '')"
    bare = rf"regexp_replace({bare}, '^\((.*)\)$|^(.+[.,]\d+)-$', '-\1\2')"  # as accountants write a minus
    plain = f"replace(regexp_replace({bare}, {quote_text(groups)}, '', 'g'), ',', '.')"
    long = f"{matches(text, '-?[0-9]{19,}([.]0)?')} AND TRY_CAST({text} AS BIGINT) IS NULL"
    code = "false" if declared else f"{matches(text, '[+][0-9 ]{8,}')} OR {long}"
    return f"""CASE WHEN {matches(text, "-?[1-9][0-9]{0,17}")} THEN {text}
        WHEN {matches(bare, pattern)} AND NOT ({code}) THEN {plain} END"""


def _numeric_date(text: str, form: str, order: str | None) -> str:
    """With dots the day comes first, unless the year is whole or `order` says otherwise; and 1.2.10 is no date."""
    dots = form in ("dmy", order)
    if form == "ymd":
        guard = r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d[-/]\d\d[-/]\d\d" + r"|\d\d\.\d\d\.\d\d" * dots
    else:
        guard = r"\d\d?[-/]\d\d?[-/](\d{4}|\d\d)" + r"|\d\d?\. ?\d\d?\. ?\d{4}|\d\d\.\d\d\.\d\d" * dots
    layout = "/".join(f"%{letter}" for letter in form).replace("y", "Y")
    return _date(text, f"({guard})([T ,].*)?", (layout,))


def _date(text: str, guard: str, layouts: tuple[str, ...]) -> str:
    """A column may mix its own form with ISO dates, which are never in doubt."""
    even = rf"rtrim(regexp_replace({text}, '^(\w+)[-,./ ]+(\w+)[-,./ ]+(\d+)[T ,]*', '\1/\2/\3 '))"
    long, short = (
        f"try_strptime({even}, {[layout.replace('%Y', year) + clock for layout in layouts for clock in _CLOCKS]})"
        for year in ("%Y", "%y")
    )
    return f"""CASE WHEN NOT {matches(text, guard)} THEN {_spelled("iso", text)}
        WHEN {matches(text, SHORT_YEAR)} THEN {short} ELSE {long} END"""
