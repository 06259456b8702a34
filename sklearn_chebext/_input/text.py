"""Dates and numbers that arrive in disguise: as text, or as digits like 20240131."""

import re
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .text_dates import MONTH_NAME, date_fields, to_date

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_WITH_COMMAS = r"[+-]?\d*(\.\d{3})*(,\d+)+(\.\d+)?([eE][+-]?\d+)?"
_GAP_MARK = r"\W*|#?n\.?/?[ad]\.?|nan|nat|null|none|nil|missing|unknown|#.*[!?]"
_WITH_SPACES = r"[+-]?\d{1,3}( \d{3})+(\.\d+)?"
_MONTH = f"({MONTH_NAME})"
# What a cell looks like, and the fix for it. The first that matches counts.
_FIXES = {
    r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?([T ,].*)?": (
        "Use pd.to_datetime(column, dayfirst=True), or False if the month is first"
    ),
    _WITH_COMMAS: (
        'For decimal commas, read the file with pd.read_csv(..., decimal=","); for commas '
        'between thousands, with thousands=","'
    ),
    r"[+-]?[\d.,]+ ?%": 'For percentages, use column.str.rstrip("% ").astype(float)',
    r"([+-]?\d+ days?,? )?\d+:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?": (
        "Join times of day to their dates; convert durations in hh:mm:ss with "
        "pd.to_timedelta(column)"
    ),
    r"\d{4}[- ]?Q[1-4]": 'For quarters, use pd.PeriodIndex(column.str.replace(" ", ""), freq="Q")',
    r"\d{4}-W\d\d": 'For ISO weeks, use pd.to_datetime(column + "-1", format="%G-W%V-%u")',
    r"[+-]?[$€£¥] ?[+-]?[\d,.]+|[+-]?[\d,.]+ ?[^\d\s,.:;/-]\D{0,7}": (
        "If all have the same unit or currency, take it off with "
        'column.str.replace(r"[^-0-9.]", "", regex=True).astype(float), after making any decimal '
        "comma a point"
    ),
    r"(?=.*\d{4})(.*\d[-/.]\d.*|.*[a-z]{3}.*\d.*)": (
        "If they are dates, convert them with pd.to_datetime(column, format=...)"
    ),
}
# The format of a date that is written as a number, by its count of digits.
_DATE_CODES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# The least and the largest year, month, day, hour, minute and second in such a number.
_FIELD_RANGES = [(1800, 2199), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59)]


def read_text(values: list[Any], rows: Array, name: str) -> list[Any]:
    """Turn unambiguous text into dates. Any other text is an error that says how to convert it.

    ``rows`` are the values' numbers in their column.
    """
    dates: dict[str | bytes, Any] = {}
    for value in values:
        if isinstance(value, str | bytes) and value not in dates:
            text = _as_text(value)
            fields = date_fields(text)
            if fields is None:
                raise ValueError(_advice(values, rows, name))
            dates[value] = to_date(fields, text, name)
    return [dates[value] if isinstance(value, str | bytes) else value for value in values]


def _as_text(value: str | bytes) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _advice(values: list[Any], rows: Array, name: str) -> str:
    """Write the error for a column of text, from its first cell that is no number and no date."""
    texts = {
        row: _as_text(value)
        for row, value in zip(rows.tolist(), values, strict=True)
        if isinstance(value, str | bytes)
    }
    unreadable = {
        text
        for text in set(texts.values())
        if not (re.fullmatch(_NUMBER, text) or date_fields(text))
    }
    odd_rows = [row for row, text in texts.items() if text in unreadable]
    if not odd_rows:
        return (
            f"{name} holds strings, such as {next(iter(texts.values()))!r}. For numbers use "
            ".astype(float), and for dates pd.to_datetime(column)."
        )
    row = odd_rows[0]
    example = texts[row]

    # A word among cells that mostly hold digits is a stray cell, such as "n/a", and no category.
    n_words = sum(not re.search(r"\d", texts[odd]) for odd in odd_rows)
    is_stray_word = not re.search(r"\d", example) and n_words <= len(values) / 2
    fix = None if is_stray_word else _fix_for_form(example)
    if fix is None and (is_stray_word or len(odd_rows) < len(values) / 2):
        fix = _fix_for_stray(example, is_first=row == rows[0])
    if fix is None:
        fix = "Convert them to numbers or dates; encode categories first, as OneHotEncoder does"
    return f"{name} holds strings, such as {example!r} in row {row}. {fix}."


def _fix_for_form(text: str) -> str | None:
    """Advise on a cell that holds a number or a date in some form that is not read."""
    if separator := _separator(text):
        return (
            "That looks like a whole row in one cell. Read the file with "
            f'pd.read_csv(..., sep="{separator}"), or with that separator in your reader'
        )
    if form := _short_date_format(text):
        return (
            "A date needs a year of four digits. If the last two digits are the year, use "
            f'pd.to_datetime(column, format="{form}"); if they are the day, add the year'
        )
    return next((fix for form, fix in _FIXES.items() if re.fullmatch(form, text, re.I)), None)


def _separator(text: str) -> str | None:
    """Return the separator in text that is really a whole row, as Python source spells it."""
    for separator in ";\t|, ":
        cells = [cell.strip() for cell in text.split(separator)]
        if len(cells) == 1:
            continue
        if separator in ";\t|":
            is_row = bool(re.search(r"\d", text))
        else:
            # Commas and spaces also occur inside one number or date, so ask for more.
            first_is_value = bool(re.fullmatch(_NUMBER, cells[0]) or date_fields(cells[0]))
            rest_are_numbers = all(re.fullmatch(_NUMBER, cell) for cell in cells[1:])
            is_one_number = re.fullmatch(f"{_WITH_COMMAS}|{_WITH_SPACES}", text)
            is_row = first_is_value and rest_are_numbers and not is_one_number
        if is_row:
            return separator.replace("\t", r"\t")
    return None


def _short_date_format(text: str) -> str | None:
    """Return the format of a date with a named month and no four-digit year, such as Jan-22."""
    match = re.fullmatch(rf"(?:(\d\d?)([-/ ]?))?{_MONTH}([-/ ']*)\d\d", text, re.I)
    if not match:
        return None
    day, first_gap, month, second_gap = match.groups()
    start = f"%d{first_gap}" if day else ""
    return f"{start}{'%b' if len(month) == 3 else '%B'}{second_gap}%y"


def _fix_for_stray(text: str, is_first: bool) -> str:
    """Advise on one of a few unreadable cells among readable ones."""
    as_gap = f"that marks a gap, read the file with pd.read_csv(..., na_values=[{text!r}])"
    if re.fullmatch(_GAP_MARK, text, re.I):
        return f"If {as_gap}"
    if is_first:
        return (
            "That looks like a header, or a line of units. Drop that row, or read the file with "
            "the right header= or skiprows="
        )
    return (
        "If that is a total, or a header that was repeated where files were joined, drop such rows "
        f"and convert the rest; if {as_gap}"
    )


def refuse_coded_dates(values: Array) -> None:
    """Refuse numbers that all spell dates, if arithmetic between them is wrong."""
    n_digits = len(str(int(values[0])))
    if n_digits not in _DATE_CODES or not _spell_dates(values[:16], n_digits):
        return
    # They are right as numbers if only the last field changes. If that never does, look further up.
    distinct = np.unique(values)
    while len(distinct) > 2 and not np.ptp(distinct % 100):
        distinct = distinct // 100
    is_uneven = distinct[0] > 9999 and np.ptp(distinct // 100)
    if len(distinct) > 2 and is_uneven and _spell_dates(values, n_digits):
        raise ValueError(
            f"X holds numbers like {int(values[0])}, which look like dates. As numbers they jump "
            "where a month or a year ends. If they are dates, convert them with "
            f'pd.to_datetime(column, format="{_DATE_CODES[n_digits]}"). If not, subtract the least.'
        )


def _spell_dates(values: Array, n_digits: int) -> bool:
    """Whether all numbers are a year of four digits, followed by valid fields of two digits."""
    n_fields = n_digits // 2 - 1
    (first_year, last_year), *later_fields = _FIELD_RANGES[:n_fields]
    # Take the fields off from the right, until the year is left.
    for low, high in reversed(later_fields):
        values, field = np.divmod(values, 100)
        if np.any((field < low) | (field > high) | (field % 1 > 0)):
            return False
    return bool(np.all((first_year <= values) & (values <= last_year)))
