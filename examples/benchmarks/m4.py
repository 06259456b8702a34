"""Score the forecaster on the hourly and weekly series of the M4 competition.

FOLDER is the Dataset folder of https://github.com/Mcompetitions/M4-methods, which holds
Train/Hourly-train.csv, Test/Hourly-test.csv, and the same for Weekly. After a header, each row
is a series' name and then its values, padded with empty cells.

The data and the measures are those of Makridakis, Spiliotis and Assimakopoulos (2020).
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scoring import show

from sklearn_chebext import ChebyshevForecaster

CONFIDENCE = 0.95
# The competition divides each error by that of repeating the value this many steps back.
NAIVE_LAG = {"Hourly": 24, "Weekly": 1}
GIVEN_SEASONS = {"Hourly": (24, 168), "Weekly": 52}


def read_series(path):
    """Return each series' values by its name."""
    table = pd.read_csv(path, index_col=0)
    return {name: row.dropna().to_numpy(float) for name, row in table.iterrows()}


def scaled_scores(past, future, lag, values, low, high):
    """Return the mean absolute scaled error (MASE) and the mean scaled interval score (MSIS)."""
    naive_error = np.mean(np.abs(past[lag:] - past[:-lag]))
    miss = np.abs(future - np.clip(future, low, high))
    interval_score = high - low + 2 / (1 - CONFIDENCE) * miss
    return {
        "MASE": np.mean(np.abs(values - future)) / naive_error,
        "MSIS": np.mean(interval_score) / naive_error,
        "interval held": np.mean(miss == 0),
    }


def score_set(folder, frequency, first):
    pasts = read_series(folder / "Train" / f"{frequency}-train.csv")
    futures = read_series(folder / "Test" / f"{frequency}-test.csv")
    for name in list(pasts)[:first]:
        past = pasts[name]
        future = futures[name]
        steps = np.arange(len(past))[:, None]
        for label, seasons in (("given", GIVEN_SEASONS[frequency]), ("found", None)):
            model = ChebyshevForecaster(len(future), season_length=seasons).fit(steps, past)
            _, values, low, high = model.forecast(confidence=CONFIDENCE)
            scores = scaled_scores(past, future, NAIVE_LAG[frequency], values, low, high)
            yield {"set": frequency.lower(), "seasons": label} | scores


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--first", type=int, help="score only this many series of each set")
    options = parser.parse_args(arguments)

    rows = []
    for frequency in NAIVE_LAG:
        rows.extend(score_set(options.folder, frequency, options.first))
    table = pd.DataFrame(rows).groupby(["set", "seasons"], sort=False).mean()
    show("M4", table, digits=4)
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
