"""The scripts in examples/training, on a few curves. They use the package's private modules."""

import importlib
import sys
from importlib.resources import files
from pathlib import Path

import joblib
import numpy as np
import pytest

from sklearn_chebext._forecast.settings import TRAINED, read_priors

FOLDER = Path(__file__).parents[1] / "examples" / "training"
x = np.linspace(0, 5, 120)
# These stand in for the real curves, which need large optional packages.
MEASURED = {"waves": [(x, np.sin(x) + 0.01 * np.cos(np.arange(120) ** 2)), (x, np.exp(-x))]}


@pytest.fixture(autouse=True)
def importable_scripts(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    yield
    for script in FOLDER.glob("*.py"):
        sys.modules.pop(script.stem, None)


@pytest.fixture
def train():
    torch = pytest.importorskip("torch")
    yield importlib.import_module("train")
    torch.set_flush_denormal(False)  # the script turns it on for the whole process


@pytest.mark.parametrize("curves", [None, MEASURED], ids=["synthetic", "measured"])
def test_curves_are_cut_into_edges_with_their_truth(curves):
    edges = importlib.import_module("edges")
    problems = [problem for seed in range(8) for problem in edges.problems(seed, curves)]
    assert len(problems) >= 12
    truths = np.array([[each.curve, each.observed, each.line] for each in problems])
    assert truths.shape == (len(problems), 3, 2 * edges.POINTS)
    assert np.isfinite(truths).mean() > 0.9
    # The line is on the truth's scale and side, so it misses by more as the distance grows.
    misses = np.nanmedian(np.abs(truths[:, 2] - truths[:, 0]), axis=0)
    assert 0 < misses[0] < misses[-1] / 2


def test_the_script_writes_weights_like_those_that_ship(train, monkeypatch, tmp_path, capsys):
    output = tmp_path / "weights.npz"
    monkeypatch.setattr(train.real, "load", lambda seed: MEASURED)
    monkeypatch.setattr(sys, "argv", ["train.py", "--curves", "8", "--output", str(output)])
    with joblib.parallel_config("sequential"):
        train.main()

    shipped_path = next(Path(str(files("sklearn_chebext"))).rglob("weights.npz"))
    with np.load(output) as written, np.load(shipped_path) as shipped:
        assert {k: v.shape for k, v in written.items()} == {k: v.shape for k, v in shipped.items()}
        assert all(np.isfinite(table).all() for table in written.values())
    # Each line reads "pass 1: loss 2.345, ...". The first passes are on the synthetic curves.
    losses = [float(line.split()[3].rstrip(",")) for line in capsys.readouterr().out.splitlines()]
    assert losses[train.SYNTHETIC_PASSES - 1] < losses[0] - 0.1


def test_the_forecasters_script_writes_a_table_like_the_one_that_ships(monkeypatch, tmp_path):
    torch = pytest.importorskip("torch")
    script = importlib.import_module("forecaster")
    series = script.forecast_series
    monkeypatch.setattr(series, "everything", lambda rng: series.synthetic(9, rng))
    monkeypatch.setattr(script, "N_UPDATES", 5)
    monkeypatch.setattr(sys, "argv", ["forecaster.py", "--output", str(tmp_path / "priors.json")])
    with joblib.parallel_config("sequential"):
        script.main()
    torch.set_flush_denormal(False)  # the script turns it on for the whole process

    written = read_priors((tmp_path / "priors.json").read_text())
    assert written.by_trait != script.START.by_trait
    assert dict(written.spread_inputs).keys() == dict(TRAINED.spread_inputs).keys()
    assert np.shape(written.spread_outputs) == np.shape(TRAINED.spread_outputs)
    assert np.isfinite(written.spread_outputs).all()
