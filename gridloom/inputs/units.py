"""Units of series, and their conversion to kW, kvar and prices per kWh."""

import re
from typing import Literal, NamedTuple

from gridloom.errors import InputError

Quantity = Literal["power", "reactive power", "price", "factor", "emissions"]

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3}  # no microgrid is metered in milliwatts
_CENTS = ("c", "ct", "cent", "cents", "p", "¢")
_EXAMPLES = {
    "power": "W, kW or MW, or Wh, kWh or MWh for energy per interval",
    "reactive power": "var, kvar or Mvar",
    "price": "{currency}/kWh, {currency}/MWh or ct/kWh",
    "factor": "% or none",
    "emissions": "kg/kWh, g/kWh, kg/MWh or t/MWh",
}


class Conversion(NamedTuple):
    factor: float
    per_interval: bool = False
    """The values are energies, to be divided by the hours that each one covers."""


def unit_in_header(header: str, quantity: Quantity) -> str | None:
    """The unit that a header such as `Load (MW)`, `kWh` or `price_eur_per_mwh` ends with."""
    spelt = header.casefold().strip(" )]")
    if quantity == "price" and (
        match := re.search(r"([a-z¢]*)[ _]?(?:/|per)[ _]?([km]wh)$", spelt)
    ):
        return f"{'ct' if match[1] in _CENTS else ''}/{match[2]}"
    base = {"power": "w", "reactive power": "var"}.get(quantity)
    match = re.search(rf"(?:^(?=..)|[ _(\[])([km]?{base}h?)$", spelt) if base else None
    return match[1] if match else None


def conversion(unit: str | None, quantity: Quantity, currency: str) -> Conversion:
    if unit is None:
        return Conversion(1.0)
    spelt = unit.replace(" ", "").casefold()
    if quantity == "price" and (match := re.fullmatch(r"(.*?)(?:/|per_?)([km]?)wh", spelt)):
        money, prefix = match.groups()
        if len(money) == 3 and money.isalpha() and money != currency.casefold():
            raise InputError(
                f"the unit '{unit}' is not in the scenario's currency, {currency}; "
                f"set `currency`, or leave the currency out of the unit and convert with `scale`"
            )
        if money in _CENTS or money in ("", "€", "$", "£", "¥", currency.casefold()):
            return Conversion((0.01 if money in _CENTS else 1.0) / _PREFIXES[prefix])
    base = {"power": "w", "reactive power": "var"}.get(quantity)
    if base and (match := re.fullmatch(f"([km]?){base}(h?)", spelt)):
        return Conversion(_PREFIXES[match[1]], per_interval=bool(match[2]))
    if quantity == "emissions" and (match := re.fullmatch(r"(g|kg|t)(?:co2)?/([km])wh", spelt)):
        return Conversion({"g": 1e-3, "kg": 1.0, "t": 1e3}[match[1]] / _PREFIXES[match[2]])
    if quantity == "factor" and spelt == "%":
        return Conversion(0.01)
    examples = _EXAMPLES[quantity].format(currency=currency)
    raise InputError(f"'{unit}' is not a unit of {quantity}; use {examples}")
