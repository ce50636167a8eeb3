"""ε and δ as users give them: exact decimals."""

from decimal import ROUND_DOWN, Context, Decimal, InvalidOperation

from dpsql.errors import DPSQLError

STEP = Decimal("1e-12")
LEAST, _MOST, _WEAK = Decimal("1e-6"), Decimal("1e6"), 10
_LEAST_DELTA, _WEAK_DELTA = Decimal("1e-30"), Decimal("1e-5")


def parse_epsilon(value: object, what: str = "eps") -> Decimal:
    """A float counts as the decimal that it prints as. Digits past the twelfth are dropped, never rounded up."""
    if value is None:
        raise DPSQLError(f"{what} is required, such as {what}=>0.5. Lower is more private and less accurate.")
    try:
        eps = Decimal(str(value))
    except InvalidOperation:
        eps = Decimal("NaN")
    if not (eps.is_finite() and LEAST <= eps <= _MOST):
        raise DPSQLError(f"{what} must be a number from 0.000001 to 1000000, not {value}. Try {what}=>0.5.")
    return eps.quantize(STEP, ROUND_DOWN, Context(prec=28, traps=[]))  # whatever context the caller has set


def parse_delta(value: object) -> Decimal:
    try:
        delta = Decimal(str(value))
    except InvalidOperation:
        delta = Decimal("NaN")
    if not (delta.is_finite() and (delta == 0 or _LEAST_DELTA <= delta < 1)):
        raise DPSQLError(f"delta must be 0, or from 1e-30 up to 1, not {value}. Try delta=>1e-9.")
    return Context(prec=12, rounding=ROUND_DOWN).create_decimal(delta)


def weak_notices(eps: Decimal, delta: Decimal = Decimal(0)) -> list[str]:
    weak_eps = f"An eps above {_WEAK} protects almost nobody. Use it on public or test data only."
    weak_delta = "A delta above 1e-5 is a real chance that one person's own value is shown. Keep it far below 1 / rows."
    return [weak_eps] * (eps > _WEAK) + [weak_delta] * (delta > _WEAK_DELTA)


def plain(number: Decimal) -> str:
    """0.5, not 0.500000000000."""
    return format(number.normalize(Context(prec=60)), "f")
