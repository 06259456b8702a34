"""Sizes beyond which a request is refused before anything large is allocated."""

MAX_DEGREE = 5_000
MAX_TERMS = 10_000
# Beyond FREE_TERMS terms with interactions, rows times terms² is limited too, as a solve's time is.
FREE_TERMS, MAX_WORK = 1_000, 3 * 10**10
MAX_CELLS_OUT = 5 * 10**8
MAX_LEBESGUE_POINTS = 2_000
MAX_FEATURES = 100_000
MAX_INTERACTION_ORDER = 32
MAX_CV_DEGREE = 500
MAX_RATIONAL_DEGREE = 100
MAX_FORECAST_DEGREE = 30
MAX_WINDOW = 20_000
MAX_SEASON = 10_000
MAX_STEPS = 100_000
MAX_DERIVATIVE = 20


def check_columns(n_columns: int) -> None:
    if n_columns > MAX_TERMS:
        raise ValueError(
            f"X has {n_columns} columns, beyond the limit of {MAX_TERMS} terms. Use fewer columns."
        )
