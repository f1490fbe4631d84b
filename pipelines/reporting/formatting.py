"""Amounts for people to read. Files and JSON keep every digit."""

from decimal import Decimal

from ...sources.files.amounts import EXACT


def amount(value: Decimal) -> str:
    """Two decimals, or three digits of an amount so small that they would show little."""
    places = 2 if not value or abs(value) >= Decimal("0.1") else 2 - value.adjusted()
    whole, _, fraction = f"{round_half_up(value, places):,f}".partition(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}"


def money(value: Decimal, currency: str) -> str:
    return f"{amount(value)} {currency}"


def quantity(value: Decimal, unit: str) -> str:
    if unit == "seconds" and abs(value) >= 3600:
        return f"{value / 3600:,.1f} hours"
    return f"{amount(value).removesuffix('.00')} {unit}"


def measured(value: Decimal, unit: str) -> str:
    return money(value, unit) if unit.isupper() else quantity(value, unit)


def signed(value: Decimal, unit: str = "") -> str:
    return "+" * (value > 0) + (measured(value, unit) if unit else amount(value))


def percent(share: Decimal | None) -> str:
    return "" if share is None else f"{share:.1%}"


def change(now: Decimal, before: Decimal) -> str:
    if before <= 0:
        return "new" if now and not before else ""
    return f"{(now - before) / before:+z.0%}"


def round_half_up(value: Decimal, places: int) -> Decimal:
    return value.quantize(Decimal(1).scaleb(-places), context=EXACT)


def optional(value: Decimal | None) -> str:
    return "" if value is None else amount(value)
