"""The benchmarks that read a folder of public files, on made-up files with known answers."""

import importlib
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "examples" / "benchmarks")
    return importlib.import_module


def test_m4_interval_score_charges_forty_times_a_miss(script):
    past = np.array([0.0, 2, 4])
    future = np.array([6.0, 10])
    values = np.array([6.0, 8])
    scores = script("m4").scaled_scores(past, future, 1, values, values - 1, values + 1)
    assert scores == pytest.approx({"MASE": 0.5, "MSIS": 11, "interval held": 0.5})


def test_m4_reads_series_of_unequal_length(script, tmp_path):
    # Each line's future is 48 too high. The naive error is 24 an hourly lag, and 1 a weekly one.
    lines = {"A": np.arange(110.0), "B": np.arange(120.0)}
    parts = {
        "Train": {name: y[:-3] for name, y in lines.items()},
        "Test": {name: y[-3:] + 48 for name, y in lines.items()},
    }
    for part, series in parts.items():
        (tmp_path / part).mkdir()
        table = pd.DataFrame({name: pd.Series(y) for name, y in series.items()}).T
        for frequency in ("Hourly", "Weekly"):
            table.to_csv(tmp_path / part / f"{frequency}-{part.lower()}.csv")

    table = script("m4").main([str(tmp_path), "--first", "1"])
    assert table["MASE"].tolist() == pytest.approx([2, 2, 48, 48], rel=0.05)


def test_scaling_scores_only_the_held_out_part(script, tmp_path):
    def power_law(x, n_fitted, log_error):
        y = x**-0.3
        y[n_fitted:] *= np.exp(log_error)
        return y

    x = np.geomspace(10, 1000, 15)
    for name, log_error in (("vision", 1), ("lang", 2)):
        columns = {"Seen Examples": x, "Loss": power_law(x, 12, log_error)}
        table = pd.DataFrame(columns).assign(Domain="D", Task="T", Model="M")
        table["Training"] = (table.index < 12).astype(int)
        table[::-1].to_csv(tmp_path / f"benchmark.{name}.csv", index=False)
    for name in ("min", "final"):
        losses = power_law(6 * 2.0 ** np.arange(7), 6, 2)
        np.save(tmp_path / f"{name}_val_loss_over_n_embd.npy", [losses])
    (tmp_path / "dd_data.pkl").write_bytes(pickle.dumps([("T", "x", "y", x, power_law(x, 8, 3))]))

    table = script("scaling").main([str(tmp_path)])
    assert table["RMSLE"].tolist() == pytest.approx([1, 2, 3], abs=0.05)
    assert table["curves"].tolist() == [1, 3, 1]


@pytest.fixture
def real_curves(script, tmp_path, monkeypatch):
    pytest.importorskip("scipy", minversion="1.15")
    x = np.linspace(1, 3, 40)
    table = pd.DataFrame({"name": "decay/slow", "kind": "table", "x": x, "y": np.exp(-x).round(6)})
    table.to_csv(tmp_path / "curves.csv", index=False)
    module = script("real_curves")
    monkeypatch.setattr(module, "DISTANCES", [0.25])
    return module


def test_real_curves_are_scored_at_both_ends(real_curves, tmp_path):
    guesses, crossings = real_curves.main([str(tmp_path)])
    assert guesses["over the line's"].item() < 0.01
    assert crossings["error"].item() < 0.01 < crossings["line's error"].item()
    assert crossings["never"].item() == 0


def test_real_curves_use_the_given_network_and_restore_the_shipped_one(real_curves, tmp_path):
    path = tmp_path / "zeros.npz"
    np.savez(path, **{name: 0 * table for name, table in real_curves.trained_weights().items()})

    shipped, _ = real_curves.main([str(tmp_path)])
    replaced, _ = real_curves.main([str(tmp_path), "--network", str(path), "decay"])
    assert not np.allclose(replaced["width"], shipped["width"])
    assert any(table.any() for table in real_curves.trained_weights().values())
    with pytest.raises(SystemExit):
        real_curves.main([str(tmp_path), "--network", str(path), "misspelt"])
