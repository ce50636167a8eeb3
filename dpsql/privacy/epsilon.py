"""ε as users give it: an exact decimal."""

from decimal import ROUND_DOWN, Context, Decimal, InvalidOperation

from dpsql.errors import DPSQLError

STEP = Decimal("1e-12")
LEAST, _MOST, _WEAK = Decimal("1e-6"), Decimal("1e6"), 10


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


def weak_notice(eps: Decimal) -> str | None:
    return f"An eps above {_WEAK} protects almost nobody. Use it on public or test data only." if eps > _WEAK else None
