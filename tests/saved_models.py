"""One model of each kind, for the fixtures of a saved format.

When the format number rises, run this file to add that format's fixture. Never rewrite an
older one: it stands for the files that users already have.
"""

from pathlib import Path

import joblib
import numpy as np

import sklearn_chebext as package
from sklearn_chebext._compat import FORMAT

FOLDER = Path(__file__).parent / "saved"
x = np.linspace(0, 4, 60)
X, DAYS = x[:, None], np.datetime64("2024-01-01") + np.arange(60).astype("m8[D]")[:, None]
y = np.sin(x) + 1e-4 * np.cos(np.arange(60) ** 2)
Y = np.ma.array(np.column_stack([y, np.exp(x)]), mask=np.arange(120).reshape(60, 2) == 119)
TABLE = np.column_stack([x, np.arange(60) % 7])
STACKED = np.column_stack([np.arange(60) // 30, np.arange(60) % 30])
DECAY = [package.ExponentialDecay(5), package.Shape(values=(0, None), slope=(None, 0))]
KNOWN = {"rho": 3, "Q": 8, "noise_level": 1e-4}


def fitted_models():
    """Return each model with the points at which it is checked."""
    new, later = np.array([[-0.1], [2], [4.1]]), DAYS[-2:] + np.timedelta64(2, "D")
    stream = package.ChebyshevExtrapolator(domain=(0, 4)).partial_fit(X[::2], y[::2])
    assumed = package.ChebyshevExtrapolator(assume=package.BandLimited(1, 6))
    return {
        "certified": (package.ChebyshevExtrapolator("tightest", **KNOWN).fit(X, y), new),
        "dates and gaps": (package.ChebyshevExtrapolator().fit(DAYS, Y), later),
        "stream": (stream, new),
        "cv": (package.ChebyshevExtrapolatorCV(cv=package.EdgeSplit(2)).fit(X, y), new),
        "features": (package.ChebyshevFeatures(4).fit(DAYS), later),
        "forecaster": (package.ChebyshevForecaster(3, season_length=7).fit(DAYS, Y), later),
        "assumed": (assumed.fit(X, y, y_error=np.linspace(1e-4, 1e-3, 60)), new),
        "auto": (package.AutoExtrapolator().fit(X + 1, np.exp(y)), new + 1),
        "auto table": (package.AutoExtrapolator().fit(TABLE, y), TABLE[:3]),
        "interactions": (
            package.ChebyshevExtrapolator(3, interaction_order=2).fit(TABLE, y),
            TABLE[:3],
        ),
        "decay": (
            package.AutoExtrapolator(assume=DECAY, noise_level=1e-3).fit(X, np.exp(-x).round(3)),
            new,
        ),
        "long table": (
            package.ChebyshevForecaster(3, id_column=0).fit(STACKED, y),
            STACKED[[29, 59]] + [0, 1],
        ),
        "rational": (package.RationalExtrapolator().fit(X, y), new),
    }


def outputs(model, points):
    methods = ["predict", "predict_bound", "predict_interval", "transform"]
    return {
        name: np.array(getattr(model, name)(points)) for name in methods if hasattr(model, name)
    }


if __name__ == "__main__":
    cases = {k: (model, new, outputs(model, new)) for k, (model, new) in fitted_models().items()}
    with open(FOLDER / f"format_{FORMAT}.joblib", "xb") as file:
        joblib.dump(cases, file)
