"""Score AutoExtrapolator on neural scaling curves, with the published splits.

FOLDER holds these files, as the data folder of https://github.com/DongWooLee-Eli/nslpfn does
(Lee and others, 2025). The first two are from Alabdulmohsin, Neyshabur and Zhai (2022).

    benchmark.vision.csv, benchmark.lang.csv
        Columns Domain, Task, Model, Seen Examples, Loss, and Training (1 to fit, 0 to test).
    min_val_loss_over_n_embd.npy, final_val_loss_over_n_embd.npy
        A row for each curve: its loss at each of seven embedding widths.
    dd_data.pkl
        A list of (task, x label, y label, x, y). Loading a pickle can run code, so take this
        file only from a source that you trust.
"""

import argparse
import pickle
import warnings
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from scoring import Problem, held, show

from sklearn_chebext import AutoExtrapolator

EMBEDDING_WIDTHS = np.array([6.0, 12, 24, 48, 96, 192, 384])
# The log error needs a positive prediction, so predictions are clipped to this range.
LOSS_RANGE = (1e-3, 1e3)


def split(group, x, y, n_fitted):
    return Problem(group, x[:n_fitted], y[:n_fitted], x[n_fitted:], y[n_fitted:])


def benchmark_curves(path, group):
    for _, curve in pd.read_csv(path).groupby(["Domain", "Task", "Model"]):
        curve = curve.sort_values(["Training", "Seen Examples"], ascending=[False, True])
        x = curve["Seen Examples"].to_numpy(float)
        y = curve["Loss"].to_numpy(float)
        yield split(group, x, y, n_fitted=(curve["Training"] == 1).sum())


def embedding_curves(path):
    """Only the widest model is held out."""
    for losses in np.load(path):
        yield split("language", EMBEDDING_WIDTHS, losses, n_fitted=len(EMBEDDING_WIDTHS) - 1)


def double_descent_curves(path):
    """The second half of each curve is held out."""
    for *_, x, y in pickle.loads(path.read_bytes()):
        n_fitted = max(3, (len(x) + 1) // 2)
        yield split("double descent", np.asarray(x, float), np.asarray(y, float), n_fitted)


def score(problem):
    # Where the fitted part lists an x twice, its last reading counts.
    is_last = ~pd.Index(problem.x).duplicated(keep="last")
    model = AutoExtrapolator().fit(problem.x[is_last, None], problem.y[is_last])
    X_new = problem.x_new[:, None]
    prediction = np.clip(model.predict(X_new), *LOSS_RANGE)
    log_errors = np.log(prediction) - np.log(problem.y_new)
    return {
        "set": problem.group,
        "RMSLE": np.sqrt(np.mean(log_errors**2)),
        "interval held": held(problem, *model.predict_interval(X_new)),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--first", type=int, help="score only this many curves of each file")
    options = parser.parse_args(arguments)

    files = [
        benchmark_curves(options.folder / "benchmark.vision.csv", "images"),
        benchmark_curves(options.folder / "benchmark.lang.csv", "language"),
        embedding_curves(options.folder / "min_val_loss_over_n_embd.npy"),
        embedding_curves(options.folder / "final_val_loss_over_n_embd.npy"),
        double_descent_curves(options.folder / "dd_data.pkl"),
    ]
    # Read every file before the first fit, so that a missing one is reported at once.
    problems = [problem for curves in files for problem in islice(curves, options.first)]
    by_set = pd.DataFrame(map(score, problems)).groupby("set", sort=False)
    table = by_set.mean().assign(curves=by_set.size())
    show("Root-mean-square log error on scaling curves", table)
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
