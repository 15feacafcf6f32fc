"""Printing a bound, which must stay a bound."""

from decimal import ROUND_CEILING, Context, Decimal


def rounded_up(value: float, decimals: int = 12) -> str:
    return f"{Decimal(value).quantize(Decimal(10) ** -decimals, ROUND_CEILING):f}"


def rounded_up_to_digits(value: float, digits: int) -> float:
    """A number that shows as at least `value` when printed with that many significant digits."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))
