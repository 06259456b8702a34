"""Dates and numbers that arrive in disguise: as text, or as digits like 20240131."""

import datetime as dt
import re
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._arrays import Array
from .._messages import warn

_ISO = re.compile(
    r"\d{4}-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d{1,9})?)?)?"
    r"(?P<zone> ?(Z|UTC|[+-]\d\d(:?\d\d)?))?)?)?"
)
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?([T ,].*)?")
_OTHER_DATE = re.compile(r"(?=.*\d{4})(.*\d[-/.]\d.*|.*[A-Za-z]{3}.*\d|\d{4}-?Q\d)")
_DATE_CODES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_FIELD_RANGES = [(1800, 2199), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59)]


def read_text(values: list[Any], name: str) -> list[Any]:
    """Turn ISO 8601 text into dates. Any other text is an error that says how to convert it."""
    texts = [_as_text(value) for value in values if isinstance(value, str | bytes)]
    if not all(_ISO.fullmatch(text) for text in texts):
        raise ValueError(_advice(texts, name))
    return [_iso_date(_as_text(v), name) if isinstance(v, str | bytes) else v for v in values]


def _as_text(value: str | bytes) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _iso_date(text: str, name: str) -> Any:
    match = _ISO.fullmatch(text)
    try:
        if match and (zone := match["zone"]):
            return dt.datetime.fromisoformat(
                text.removesuffix(zone) + zone.strip().replace("UTC", "Z")
            )
        return np.datetime64(text)
    except ValueError:
        raise ValueError(f"{name} holds {text!r}, which is no valid date. Correct it.") from None


def _advice(texts: list[str], name: str) -> str:
    # The text to quote is the first that is neither a plain number nor an ISO date.
    odd = [text for text in texts if not (re.fullmatch(_NUMBER, text) or _ISO.fullmatch(text))]
    example = (odd or texts)[0]
    if _DAY_OR_MONTH_FIRST.fullmatch(example):
        fix = "Use pd.to_datetime(column, dayfirst=True), or False if the month is first"
    elif not odd:
        fix = "For numbers use .astype(float), and for dates pd.to_datetime(column)"
    elif re.fullmatch(r"[+-]?[\d.]*,[\d,.]+([eE][+-]?\d+)?", example):
        fix = (
            'For decimal commas, read the file with pd.read_csv(..., decimal=","); for commas '
            'between thousands, with thousands=","'
        )
    elif _OTHER_DATE.match(example):
        fix = "If they are dates, convert them with pd.to_datetime(column)"
    elif len(odd) < len(texts) / 2:
        fix = f"If that marks a gap, read the file with pd.read_csv(..., na_values=[{example!r}])"
    else:
        fix = "Convert them to numbers or dates; encode categories first, as OneHotEncoder does"
    return f"{name} holds strings, such as {example!r}. {fix}."


def warn_if_coded_dates(values: Array) -> None:
    """Warn if all the numbers spell dates, between which arithmetic is wrong."""
    n_digits = len(str(int(values[0])))
    if n_digits not in _DATE_CODES or not _spell_dates(values[:16], n_digits):
        return
    if len(np.unique(values)) > 2 and _spell_dates(values, n_digits):
        warn(
            f"X holds numbers like {int(values[0])}, which look like dates. As numbers they jump "
            "where a month or a year ends. If they are dates, convert them with "
            f'pd.to_datetime(column, format="{_DATE_CODES[n_digits]}").',
            DataConversionWarning,
        )


def _spell_dates(values: Array, n_digits: int) -> bool:
    year, *others = _FIELD_RANGES[: n_digits // 2 - 1]
    for low, high in reversed(others):
        values, field = np.divmod(values, 100)
        if np.any((field < low) | (field > high) | (field % 1 > 0)):
            return False
    return bool(np.all((year[0] <= values) & (values <= year[1])))
