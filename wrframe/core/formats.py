"""How numbers and lists are written for readers."""

from __future__ import annotations

import decimal
import math
import re
from collections.abc import Callable, Iterable
from decimal import ROUND_HALF_UP, Decimal


def fixed(value: float, decimals: int, thousands: str = "") -> str:
    """Write so many decimals. A half goes away from zero, as in SAS and Excel; 0 has no sign."""
    if not abs(value) < 1e15:
        return f"{value:.{decimals}f}"
    # Fifteen digits, as a spreadsheet keeps, so that 0.285 is not taken for 0.28499999999999998.
    units = Decimal(f"{value:.15g}").scaleb(decimals).to_integral_value(ROUND_HALF_UP)
    return f"{(units or Decimal(0)).scaleb(-decimals):{thousands}.{decimals}f}"


def significant(value: float, digits: int) -> str:
    """Write so many digits, without trailing zeros."""
    rounded = decimal.Context(digits, ROUND_HALF_UP).create_decimal(f"{value:.15g}")
    return f"{float(rounded) + 0.0:.{digits}g}"


def format_number(value: float) -> str:
    """Write an estimate or a limit, with no false zero."""
    if math.isnan(value):
        return "undefined"
    if 0 < abs(value) < 0.001:
        return f"{value:.1e}"
    return fixed(value, 3 if abs(value) < 10 else 2)


def format_interval(lower: float, upper: float) -> str:
    """Write a pair of limits."""
    return "undefined" if math.isnan(lower) else f"{format_number(lower)} to {format_number(upper)}"


def format_pvalue(pvalue: float) -> str:
    """Write a p-value, with a third digit so that 0.0496 does not read as 0.05."""
    if math.isnan(pvalue):
        return "undefined"
    if pvalue == 0:
        return "< 1e-300"
    return significant(pvalue, 3) if pvalue >= 0.001 else f"{pvalue:.1e}"


def state_pvalue(pvalue: float) -> str:
    """Write a p-value as it stands in a sentence."""
    return f"p {'= ' if pvalue > 0 else ''}{format_pvalue(pvalue)}"


def format_confidence(confidence_level: float) -> str:
    """Write a confidence level as a percentage."""
    # A boundary's level has endless digits. Those that say how far it is from 100% are enough.
    decimals = 3 - math.ceil(math.log10(max(100 - 100 * confidence_level, 1e-9)))
    return f"{round(confidence_level * 100, max(decimals, 2)):.14g}%"


def listing(items: Iterable[object], last: str = "and") -> str:
    """Join items as prose does: with semicolons, if some hold commas."""
    *most, final = map(str, items)
    if any("," in re.sub(r"\(.*?\)", "", item) for item in (*most, final)):
        return f"{'; '.join(most)}; {last} {final}" if most else final
    return f"{', '.join(most)} {last} {final}" if most else final


def format_share(share: float) -> str:
    """Write a share as a percentage, with no false 0% or 100%."""
    text = "undefined" if math.isnan(share) else f"{fixed(100 * share, 1)}%"
    if text == "100.0%" and share < 1 - 1e-12:
        return ">99.9%"
    return "<0.1%" if share > 1e-12 and text == "0.0%" else text


# What XML cannot hold, and what a terminal would obey.
_UNPRINTABLE = re.compile("[\\x00-\\x08\\x0b-\\x1f\\x7f-\\x9f\\ud800-\\udfff\\ufffe\\uffff]")


def printable(text: object) -> str:
    """Return users' text with a replacement mark for each control character."""
    return _UNPRINTABLE.sub("\ufffd", str(text).replace("\r\n", "\n").replace("\t", " "))


def journal_pvalue(pvalue: float) -> str:
    """Write a p-value as journals print it."""
    if math.isnan(pvalue):
        return "undefined"
    if not 0.001 <= pvalue <= 0.99:
        return "< 0.001" if pvalue < 0.001 else "> 0.99"
    decimals = 3 if pvalue < 0.1 else 2
    # More digits where they are needed, so that 0.0496 does not read as 0.05.
    while float(text := fixed(pvalue, decimals)) == 0.05 and decimals < (8 if pvalue < 0.05 else 4):
        decimals += 1
    return text


def precise_pvalue(pvalue: float) -> str:
    """Write a p-value to three digits, so that it can be read against a boundary such as 0.0001."""
    if not pvalue >= 1e-7:
        return format_pvalue(pvalue) if pvalue == 0 else f"{pvalue:.2e}"
    return fixed(pvalue, 2 - math.floor(math.log10(pvalue)))


def cite_pvalue(pvalue: float) -> str:
    """Write a p-value as it stands in a journal's sentence."""
    text = journal_pvalue(pvalue)
    return f"p {'= ' if text[0].isdigit() else ''}{text}"


def with_unit(time: float, unit: str | None) -> str:
    """Write a time, with its unit if that is known."""
    return f"{time:,.6g} {unit or ''}".rstrip()


def format_measurement(value: float) -> str:
    """Write a mean, a median or a time to about four digits."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "not reached"
    return fixed(value, 0, ",") if abs(value) >= 1000 else significant(value, 4)


def to_precision_of(spread: float) -> Callable[[float], str]:
    """Return a writer of measurements, to the decimals that give their `spread` three digits."""
    if not 0 < spread < math.inf:
        return format_measurement
    decimals = max(0, 2 - math.floor(math.log10(spread)))
    return lambda value: (
        fixed(value, decimals, ",") if math.isfinite(value) else format_measurement(value)
    )


def mean_and_sd(mean: float, sd: float) -> tuple[str, str]:
    """Write both to the same decimals."""
    write = to_precision_of(sd)
    return write(mean), write(sd)


def in_notebook(markup: str) -> str:
    """Wrap a result's HTML in the classes that keep Jupyter from typesetting a label like $x_1$."""
    return printable(f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>')
