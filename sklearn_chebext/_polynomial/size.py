"""The limits on a polynomial's number of terms, which keep a fit's time and memory in hand."""

from .._utils.arrays import Array
from .._utils.chebyshev import MAX_DEGREE, Terms

MAX_TERMS = 10_000
# So many terms are always allowed. Beyond them, rows times terms² is limited too, because a solve
# takes time in proportion to that.
FREE_TERMS = 1_000
MAX_WORK = 3 * 10**10


def highest_allowed_degree(terms: Terms, degree: str | Array, n_rows: int) -> int:
    """Refuse a given degree that has too many terms, and return the highest for a rule."""
    affordable = min(int((MAX_WORK / max(n_rows, 1)) ** 0.5), int(MAX_WORK ** (1 / 3)))
    affordable = max(FREE_TERMS, affordable)
    if terms.n_columns == 1:  # few rows lower the degree anyway, and many make it cheap
        affordable = MAX_TERMS if n_rows < affordable else max(affordable, int(n_rows**0.5))

    if isinstance(degree, str):
        check_columns(terms.n_columns)
        count = terms.size(1) - 1
    else:
        asked = int(degree.max())
        count = terms.size(asked) - 1
        limit = MAX_TERMS if terms.order == 1 else affordable
        if count > limit:
            for_rows = f" for {n_rows} rows" if limit < MAX_TERMS else ""
            raise ValueError(
                f"degree={asked} on {terms.n_columns} columns gives {count} terms, beyond the "
                f"limit of {limit} terms{for_rows}. Lower the degree or interaction_order, or use "
                "fewer columns."
            )
    most = min(max(affordable, count), MAX_TERMS)
    return min(MAX_DEGREE, terms.highest_degree(most + 1))


def check_columns(n_columns: int) -> None:
    if n_columns > MAX_TERMS:
        raise ValueError(
            f"X has {n_columns} columns, beyond the limit of {MAX_TERMS} terms. Use fewer columns."
        )
