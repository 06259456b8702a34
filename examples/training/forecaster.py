"""Fit the forecaster's tuned numbers, and write them to sklearn_chebext/_forecast/priors.json.

Usage: python examples/training/forecaster.py [--output FILE] [--seed N]

First the methods' weights are fitted to the absolute error, and then the interval's network to the
interval score. Each stage backtests every series of ``forecast_series`` once, and prints how it did
on those that it trained on and on those held out. It takes about 12 minutes on two cores.
"""

import argparse
import json
from collections import Counter, defaultdict
from dataclasses import asdict, replace
from pathlib import Path

import forecast_series
import numpy as np
import pandas as pd
import torch
from joblib import Parallel, delayed
from scipy import special

from sklearn_chebext._forecast import combination, spread
from sklearn_chebext._forecast.backtest import Backtest, forecast_all
from sklearn_chebext._forecast.origins import look_up_outcomes, rescale, tested_steps
from sklearn_chebext._forecast.seasons import supported_seasons
from sklearn_chebext._forecast.settings import Priors, Setup
from sklearn_chebext._utils.arrays import quiet

TABLE = Path(__file__).parents[2] / "sklearn_chebext" / "_forecast" / "priors.json"

# Training starts from these round numbers, and is shrunk toward them. They are rounded from a
# tuning by hand, and ``Priors`` says what each means.
LOG_WEIGHTS = {
    "last value": 4.0,
    "level": -1.0,
    "level and half slope": 2.0,
    "level and slope": -1.0,
    "fit": 0.0,
    "shifted": -3.0,
    "chord": -1.0,
    "damped": 1.0,
    "recurrence of levels": 1.0,
    "recurrence of changes": -4.0,
    "recurrence of accelerations": -4.0,
    "recurrence of seasonal changes": -2.0,
    "recurrence of seasonal levels": -0.5,
    "recurrence of changes over both seasons": -2.0,
    "recurrence of levels over the longer season": -0.5,
    "longest chord": 5.0,
    "mean": 2.0,
    "degree above 1": -2.0,
    "log of window": 1.0,
    "log of level's window": 0.0,
    "pattern": -2.0,
    "logarithm": -6.0,
    "pattern in logarithms": 4.5,
    "pattern beside last value": -1.5,
    "shrunk pattern": 0.0,
    "log of harmonics": 0.0,
    "log of pattern's window": 0.0,
    "log of order": 0.0,
}
START = Priors(
    by_trait=tuple((name, (value, 0, 0, 0, 0, 0, 0)) for name, value in LOG_WEIGHTS.items()),
    scorings=((0.08, 0.02, 0.6, True), (0.5, 0.25, 1.0, True)),
    seasonal_scorings=((0.08, 0.02, 0.6, True), (0.5, 0.4, 0.8, True), (0.25, 0.05, 0.8, False)),
    spread_inputs=(),
    spread_outputs=(),
    # The rest are not fitted. The network corrects what the first eight do to the interval.
    deviation_per_typical=1.6,
    disagreement_share=0.7,
    digit_share=0.45,
    quiet_samples=20,
    volatility_power=0.75,
    error_half_life=0.1,
    warm_up_share=0.3,
    least_growth_power=0.25,
    strong_from=2.0,
    sharp_season=7,
    window_ratio=1.6,
    damping=0.85,
    highest_degree=12,
    highest_degree_beside_season=2,
    least_factor_for_logs=1.5,
    clear_detail=5,
    peak_weight=4,
)
SCORINGS = ("scorings", "seasonal_scorings")

# Each group's share of the two losses. The weights learn mostly from real series, and the interval
# also from kinds that those lack.
WEIGHT_SHARES = defaultdict(
    lambda: 0.1,
    {"M3 yearly": 4, "M3 quarterly": 2, "M3 monthly": 2.5, "M3 other": 0.4, "sensors": 1.5},
)
NETWORK_SHARES = defaultdict(
    lambda: 0.35,
    WEIGHT_SHARES | {"M3 yearly": 1.5, "economy": 1.5, "flat": 1, "smooth": 0.7},
)
# The weights get this many updates, and each network twice as many.
N_UPDATES = 1500
# The weights are fitted at this many steps of each series, which bounds the memory.
WEIGHED_STEPS = 5
# A method this far below the best in log weight, at the start, cannot come to matter.
HOPELESS = 30
# The penalties on squared distances from the start: larger ones trust the training series less.
WEIGHT_PENALTY = 1e-3
NETWORK_PENALTY = 2e-4
# Several small networks are trained and averaged, since each depends much on its start.
N_NETWORKS = 4
HIDDEN_UNITS = 10
# Noise of this many deviations is added to the inputs, so that no series can be memorised.
JITTER = 0.2
# Few series are forecast further than they can be backtested, so those count this many times.
FAR_EMPHASIS = 8
# The interval score is averaged over these levels, so that the tails are fitted too.
CONFIDENCES = np.array([0.6, 0.8, 0.9, 0.95, 0.98])


def prepare(problem, priors):
    """Return the scaled series, its steps and setup, the truth at those, and MASE's divisor."""
    horizon = len(problem.future)
    times = np.arange(len(problem.past))
    season, *longer = problem.seasons or (None,)
    if season and not longer and season % 24 == 0 and len(times) >= 14 * season:
        found = supported_seasons(times, problem.past, [season, 7 * season])
        longer = [length for length in found if length > season]
    setup = Setup(season, longer_seasons=tuple(longer), priors=priors)
    series = rescale(times, problem.past[None], horizon, setup)
    steps = tested_steps(horizon)
    past = problem.past[series.times]
    lag = season or 1
    naive_error = np.abs(past[lag:] - past[:-lag]).mean()
    return series, steps, setup, problem.future[steps.astype(int) - 1], naive_error


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float32)


def stack(arrays):
    """Stack arrays whose first axes differ in length, padded with zeros."""
    return torch.nn.utils.rnn.pad_sequence([tensor(each) for each in arrays], batch_first=True)


def loss_shares(problems, losses, shares):
    """Return factors under which each group's loss starts at its share, or 0 if held out."""
    totals = Counter()
    for problem, loss in zip(problems, losses.tolist(), strict=True):
        totals[problem.group] += loss * (not problem.is_held_out)
    all_shares = sum(shares[group] for group in totals)
    return tensor(
        [0 if p.is_held_out else shares[p.group] / all_shares / totals[p.group] for p in problems]
    )


def minimize(loss_of_batch, batches, parameters, rate, n_updates, rng):
    """Run Adam (Kingma and Ba, 2015) on random batches, at a rate that falls to 0."""
    optimizer = torch.optim.Adam(parameters, rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, n_updates)
    for number in rng.integers(len(batches), size=n_updates):
        optimizer.zero_grad()
        loss_of_batch(batches[number]).backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        optimizer.step()
        schedule.step()


def report(title, problems, before, after, **others):
    """Print each group's loss over what it was at the start, for trained and held-out series."""
    table = pd.DataFrame({"before": before, "after": after} | others)
    table["group"] = [problem.group for problem in problems]
    table["part"] = ["held out" if problem.is_held_out else "trained" for problem in problems]
    means = table.groupby(["group", "part"]).mean()
    means[title] = means.pop("after") / means.pop("before")
    print(means.unstack().round(3).to_string(), flush=True)


def rounded(values):
    """Return a tensor as nested tuples of short numbers."""
    return tuple(map(rounded, values)) if values.ndim else round(values.item(), 3)


def try_methods(problem):
    """Backtest one series, and return what its weights and its error depend on."""
    series, steps, setup, truth, naive_error = prepare(problem, START)
    times, y, offset, unit, _, zero = series
    outcomes = look_up_outcomes(times, y, steps, setup)
    scorer = combination.Scorer(outcomes, setup)
    methods, losses, changes = [], [], []
    for group, block in forecast_all(times, y, zero, outcomes.origins, steps, setup):
        methods += group
        losses.append(scorer.losses(block))
        changes.append(block[:, 0, -1])
    methods = combination.tabulate(tuple(methods), len(times))
    score, pooled = scorer.scores(np.concatenate(losses))
    of_methods, of_series, sharpness = combination.find_traits(methods, series, setup)
    last_tested = steps[outcomes.is_known.any(axis=0)].max(initial=1)
    fading = combination.fade_untested(np.ones(score.shape[:3]), methods, steps, last_tested)

    # Keep a few evenly spread steps, and the methods that have a chance.
    wanted = np.linspace(1, steps[-1], WEIGHED_STEPS)
    at = np.abs(steps[:, None] - wanted).argmin(axis=0)
    score = (score - score.min(axis=0))[:, 0, at]
    pooled = (pooled - pooled.min(axis=0))[:, 0]
    log_weight = of_methods @ list(LOG_WEIGHTS.values()) - 0.5 * pooled.min(axis=(1, 2))
    log_weight += START.sharp_season * sharpness[:, 0]
    kept = log_weight > log_weight.max() - HOPELESS
    errors = (offset + unit * (y[0, -1] + np.concatenate(changes)) - truth) / naive_error
    return {
        "scorings": "seasonal_scorings" if setup.season else "scorings",
        "of_series": of_series[0],
        "of_methods": of_methods[kept].astype(np.float32),
        "sharpness": sharpness[kept, 0],
        "score": score[kept].astype(np.float32),
        "pooled": pooled[kept],
        "fading": (fading / fading.max(axis=0))[kept, 0][:, at],
        "errors": np.clip(errors[kept][:, at], -1e6, 1e6),
    }


def method_batches(trials, rng, size=48):
    """Stack the trials of series that share their scorings. Padding has a ``fading`` of 0."""
    batches = []
    for name in SCORINGS:
        rows = rng.permutation([k for k, trial in enumerate(trials) if trial["scorings"] == name])
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            fields = trials[0].keys() - {"scorings"}
            batch = {field: stack([trials[k][field] for k in part]) for field in fields}
            batches.append(batch | {"scorings": name, "rows": torch.tensor(part)})
    return batches


def fit_weights(problems, trials, rng):
    """Return priors whose log weights and scorings give the least absolute scaled error."""
    batches = method_batches(trials, rng)
    start_table = tensor([row for _, row in START.by_trait])
    start_trust = {name: tensor([row[1:3] for row in getattr(START, name)]) for name in SCORINGS}
    # The parameters are distances from the start, in logarithms for what must stay positive.
    table = torch.zeros_like(start_table, requires_grad=True)
    trust = {name: torch.zeros_like(start_trust[name], requires_grad=True) for name in SCORINGS}
    parameters = [table, *trust.values()]

    def errors(batch):
        """Follow ``log_prior`` and ``Scorer.weigh``, on axes (series, method, step, scoring)."""
        by_trait = batch["of_series"] @ (start_table + table).T
        prior = (batch["of_methods"] @ by_trait[..., None])[..., 0]
        prior = prior + START.sharp_season * batch["sharpness"]
        prior = prior.masked_fill(batch["fading"][..., 0] == 0, -1e9)
        this_step, all_steps = (start_trust[batch["scorings"]] * trust[batch["scorings"]].exp()).T
        evidence = this_step * batch["score"] + all_steps * batch["pooled"]
        log_weight = prior[..., None, None] - evidence
        is_dropped = (
            log_weight < log_weight.amax(dim=1, keepdim=True) + combination.LEAST_LOG_WEIGHT
        )
        weight = log_weight.masked_fill(is_dropped, -1e9).softmax(dim=1).mean(dim=-1)
        weight = weight * batch["fading"]
        combined = (weight * batch["errors"]).sum(dim=1) / (weight.sum(dim=1) + 1e-20)
        return combined.abs().mean(dim=1)

    @torch.no_grad()
    def all_errors():
        result = torch.empty(len(problems))
        for batch in batches:
            result[batch["rows"]] = errors(batch)
        return result

    # The root keeps the few series with huge errors from deciding everything.
    before = all_errors()
    damping = (1 + before).rsqrt()
    # Smooth series are forecast to many digits, and each digit counts alike.
    is_smooth = torch.tensor([problem.group == "smooth" for problem in problems])
    shares = loss_shares(
        problems, torch.where(is_smooth, 1, before * damping), WEIGHT_SHARES
    ) * len(batches)

    def loss(batch):
        rows = batch["rows"]
        error = errors(batch)
        by_series = torch.where(is_smooth[rows], (error + 1e-9).log(), error * damping[rows])
        penalty = WEIGHT_PENALTY * sum(each.square().sum() for each in parameters)
        return by_series @ shares[rows] + penalty

    minimize(loss, batches, parameters, 0.04, N_UPDATES, rng)
    report("error", problems, before, all_errors())
    scorings = {}
    for name in SCORINGS:
        fitted = zip(
            getattr(START, name), rounded(start_trust[name] * trust[name].exp()), strict=True
        )
        scorings[name] = tuple((old[0], *new, old[3]) for old, new in fitted)
    return replace(
        START,
        by_trait=tuple(zip(LOG_WEIGHTS, rounded(start_table + table), strict=True)),
        **scorings,
    )


def try_interval(problem, priors):
    """Backtest one series without a network, and return by step what the interval depends on."""
    _, steps, setup, truth, naive_error = prepare(problem, priors)
    backtest = Backtest(np.arange(len(problem.past)), problem.past[None], steps, setup)
    value, scale, dof, _ = backtest.forecasts[:, 0]
    trust = spread.trust(backtest.inputs)[0]
    return {
        "names": tuple(backtest.inputs),
        "inputs": np.stack(np.broadcast_arrays(*backtest.inputs.values()), axis=-1)[0],
        "trust": trust,
        "is_seasonal": [bool(problem.seasons)],
        "error": (truth - value) / naive_error,
        "scale": scale / naive_error,
        "dof": dof - spread.LEAST_DOF + trust,
        # A tested step stands for the untested ones before it.
        "share": np.diff(backtest.steps, prepend=0) / backtest.steps[-1],
    }


def student_quantiles(dof):
    """Return the half-widths at ``CONFIDENCES``, by a cubic in 1 / dof that has a gradient."""
    inverse = np.linspace(0.001, 1 / spread.LEAST_DOF, 20)
    exact = special.stdtrit(1 / inverse[:, None], (1 + CONFIDENCES) / 2)
    coef = tensor(np.polynomial.polynomial.polyfit(inverse, np.log(exact), 3))
    x = 1 / dof[..., None]
    return (coef[0] + x * (coef[1] + x * (coef[2] + x * coef[3]))).exp()


def fit_network(problems, trials, rng):
    """Return the two layers that give the least interval score (Gneiting and Raftery, 2007)."""
    names = trials[0]["names"]
    data = {
        field: stack([trial[field] for trial in trials]) for field in trials[0].keys() - {"names"}
    }
    # The network learns on standardized inputs. The constant stays 1, and signs are kept.
    constant = names.index("constant")
    deviation, mean = torch.std_mean(data["inputs"][data["share"] > 0], dim=0)
    mirror = tensor([-1 if name.startswith(spread.SIGNED) else 1 for name in names])
    mean[constant] = 0
    mean[mirror < 0] = 0
    deviation[deviation == 0] = 1
    inputs = (data["inputs"] - mean) / deviation
    first = tensor(rng.normal(0, 0.1, (len(names), HIDDEN_UNITS))).requires_grad_()
    second = torch.zeros((HIDDEN_UNITS, 3), requires_grad=True)
    miss_rate = tensor(1 - CONFIDENCES)

    def ends(rows, jitter=0.0):
        """Follow ``spread``. Return the ends about the forecast, (series, step, level)."""
        noise = tensor(rng.normal(0, jitter, (len(rows), 1, len(names))))
        noise[..., constant] = 0
        seen = inputs[rows] + noise
        hidden = (torch.stack([seen, seen * mirror]) @ first).tanh()
        upright, mirrored = hidden @ second * data["trust"][rows, None]
        factors = ((upright + mirrored) / 2).exp()
        lean = ((upright - mirrored)[..., 2:] / 2).tanh()
        scale = data["scale"][rows] * factors[..., 0]
        scale = torch.where(data["is_seasonal"][rows] > 0, scale, scale.cummax(dim=1).values)
        dof = (data["dof"][rows] * factors[..., 1]).cummin(dim=1).values
        half = scale[..., None] * student_quantiles(spread.LEAST_DOF + dof)
        return half * (lean - 1), half * (lean + 1)

    def scores(rows, jitter=0.0):
        """Return each series' interval score, and its mean half-width."""
        low, high = ends(rows, jitter)
        error = data["error"][rows, :, None]
        half = (high - low) / 2
        score = half + ((low - error).relu() + (error - high).relu()) / miss_rate
        # Wide levels have larger scores, which this evens out.
        share = data["share"][rows, :, None] * miss_rate**0.25
        return (score * share).sum(dim=(1, 2)), (half * share).sum(dim=(1, 2))

    everything = torch.arange(len(problems))
    before, first_width = (each.detach() for each in scores(everything))
    batches = torch.tensor(rng.permutation(len(problems))).split(256)
    emphasis = tensor([FAR_EMPHASIS if len(p.future) > len(p.past) else 1 for p in problems])
    shares = loss_shares(problems, emphasis, NETWORK_SHARES) * emphasis * len(batches)

    def loss(rows):
        # Each score is divided by a width, so that narrow intervals count as much as wide ones.
        # A width depends on no outcome, so the best interval is still the true one.
        score, width = scores(rows, JITTER)
        penalty = NETWORK_PENALTY * (first.square().sum() + second.square().sum())
        return (score / (width.detach() * first_width[rows] + 1e-30).sqrt()) @ shares[
            rows
        ] + penalty

    minimize(loss, batches, [first, second], 0.01, 2 * N_UPDATES, rng)
    with torch.no_grad():
        low, high = (end[..., CONFIDENCES.tolist().index(0.9)] for end in ends(everything))
        is_inside = (low <= data["error"]) & (data["error"] <= high)
        held = (is_inside * data["share"]).sum(dim=1)
        report("interval score", problems, before, scores(everything)[0], held=held)
        # Fold the standardizing into the first layer.
        first = first / deviation[:, None]
        first[constant] -= mean @ first
    return first, second


def fit_networks(problems, trials, priors, rng):
    """Return priors with the mean of several networks, which is itself one wider network."""
    fitted = [fit_network(problems, trials, rng) for _ in range(N_NETWORKS)]
    first = torch.hstack([first for first, _ in fitted])
    second = torch.vstack([second for _, second in fitted]) / N_NETWORKS
    by_input = tuple(zip(trials[0]["names"], rounded(first), strict=True))
    return replace(priors, spread_inputs=by_input, spread_outputs=rounded(second))


def as_json(priors):
    """Return the table as text, with a line for each number or row."""
    entries = []
    for name, value in asdict(priors).items():
        text = json.dumps(value)
        if isinstance(value, tuple):
            text = "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        entries.append(f'  "{name}": {text}')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def for_each(trial, problems, *arguments):
    """Run a trial on every problem. Wild methods overflow, as they may in any fit."""
    return Parallel(n_jobs=-1)(delayed(quiet(trial))(problem, *arguments) for problem in problems)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=TABLE)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.set_flush_denormal(True)  # tiny weights would slow every product

    rng = np.random.default_rng(options.seed)
    problems = list(forecast_series.everything(rng))
    priors = fit_weights(problems, for_each(try_methods, problems), rng)
    trials = for_each(try_interval, problems, priors)
    options.output.write_text(as_json(fit_networks(problems, trials, priors, rng)))


if __name__ == "__main__":
    main()
