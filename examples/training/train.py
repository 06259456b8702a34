"""Train the network that weighs AutoExtrapolator's members, and write its weights.

    pip install -e ".[training]" && python examples/training/train.py

It learns from synthetic curves first, and then from those mixed with windows of real ones. The
same seed gives the same curves, but the last digits of the weights depend on the processor.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import real
import torch
from edges import POINTS, problems
from joblib import Memory, Parallel, delayed
from scipy import special

from sklearn_chebext._ensemble import network
from sklearn_chebext._ensemble.network import network_inputs
from sklearn_chebext._utils.predictive import HEAVY_TAILS, QUANTILE_90

# Wider layers gain little, and cost time in every fit.
MEMBER_WIDTH = 48
CURVE_WIDTH = 96
SPREAD_WIDTH = 24
BATCH = 48
# Each one-sided probability at which the interval's misses are counted, and its share of that loss.
LEVELS = {0.75: 0.3, 0.95: 1.0, 0.99: 0.5}
# The shares of the loss for the interval's score and its misses. Their ratio sets the coverage,
# which is about 94% in training, since unseen kinds of curve surprise more often.
SCORE_SHARE = 0.5
MISS_SHARE = 1.9
# The shares for the members one by one, and for doing far worse than a straight line.
MEMBERS_SHARE = 0.3
LINE_SHARE = 1.0
# A synthetic curve is known exactly, so errors far below its noise can still be told apart. Its
# floor is this share of a real curve's.
SYNTHETIC_FLOOR = 0.15
# Lines are the commonest curve, and the one on which hedging costs most, so each counts twice.
REPEATS = {"line": 2}
SYNTHETIC_PASSES = 20
REAL_PASSES = 5
# The passes on real curves are run this many times from one start, and the weights are averaged.
REAL_RUNS = 3
# What fills the fields of an Example that run over members, for a member that is absent.
PADDING = {"features": 0, "values": 0, "log_presence": -600}


class Example(NamedTuple):
    """One edge as arrays, or a batch of edges as tensors. Sizes are in the units of ``values``."""

    # The network's inputs.
    features: Any
    context: Any
    values: Any
    log_presence: Any
    # What it is scored against.
    truths: Any  # (point, 3): the curve, its observation, and the straight line
    noise: Any  # (point, level): the noise's quantile at each of LEVELS
    unit: Any  # (point,): the size of 1 in these units, on the comparison scale
    floor: Any  # (point,): an error this small is as good as none
    guess: Any  # (point,): where their 0 is on the comparison scale
    is_relative: Any  # (1,): whether plain y is the sinh of that scale


def initial_weights(n_features, n_context):
    member = MEMBER_WIDTH
    curve = CURVE_WIDTH
    spread = SPREAD_WIDTH
    shapes = {
        "curve_1": (n_context, curve),
        "curve_2": (curve, curve),
        "curve_to_member": (curve, member),
        "member_1": (n_features, member),
        "member_2": (member, member),
        "first_weight": (member, 1),
        "pooled_1": (2 * member + curve, curve),
        "pooled_to_member": (curve, member),
        "member_3": (member, member),
        "member_4": (member, member),
        "weight": (member, 1),
        "error": (member, 1),
        "member_5": (member, spread),
        "rival_weight": (spread, 1),
        "pooled_2": (2 * spread + 4 + curve, curve),
        "pooled_3": (curve, curve),
        "spread": (curve, 2),
    }
    weights = {"gaps_1": 0.3 * torch.randn(2, member), "gaps_2": 0.3 * torch.randn(2, spread)}
    for name, (rows, columns) in shapes.items():
        gain = 0.1 if columns < 3 else 0.8  # the output layers start near 0
        weights[name] = torch.randn(rows, columns) / rows**0.5 * gain
        weights[name + "_bias"] = torch.zeros(columns)
    return weights


def encode(problem):
    """Return the network's inputs and the truth, in the units of its values."""
    table = problem.survey
    with np.errstate(all="ignore"):
        inputs = network_inputs(table)
    truths = np.array([problem.curve, problem.observed, problem.line])
    truths = np.clip(inputs.sign * (truths - inputs.guess) / inputs.unit, -1e8, 1e8)
    noise = table.noise * special.stdtrit(problem.noise_freedom, [[level] for level in LEVELS])
    floor = 0.3 * min(table.row_noise, problem.true_noise) / inputs.unit + 1e-4
    return Example(
        features=inputs.features.astype(np.float16),  # these take most of the memory
        context=inputs.context.astype(np.float32),
        values=inputs.values.astype(np.float32),
        log_presence=inputs.log_presence.astype(np.float32),
        truths=truths.T.astype(np.float32),
        noise=(noise / inputs.unit).T.astype(np.float32),
        unit=inputs.unit.astype(np.float32),
        floor=floor.astype(np.float32),
        guess=(inputs.sign * inputs.guess).astype(np.float32),
        is_relative=np.float32([table.is_relative]),
    )


def batches(rng, examples):
    """Yield batches in random order. Edges with about as many members go together."""
    n_members = np.array([example.values.shape[1] for example in examples])
    order = np.argsort(n_members + rng.uniform(0, 4, len(n_members)))
    for start in rng.permutation(np.arange(0, len(order), BATCH)):
        chosen = order[start : start + BATCH]
        tensors = []
        for field in Example._fields:
            parts = [getattr(examples[k], field) for k in chosen]
            if field in PADDING:
                parts = padded(parts, n_members[chosen].max(), PADDING[field])
            tensors.append(torch.from_numpy(np.asarray(parts)).float())
        yield Example(*tensors)


def padded(parts, n_members, filler):
    """Stack arrays of shape (point, member, ...), adding absent members where there are too few."""
    n_points, _, *rest = parts[0].shape
    stack = np.full((len(parts), n_points, n_members, *rest), filler, parts[0].dtype)
    for row, part in zip(stack, parts, strict=True):
        row[:, : part.shape[1]] = part
    return stack


def losses(weights, batch):
    """Return the loss, the log of the error over the line's, and the 90% interval's coverage."""
    shares, log_errors, centre, log_spreads = network.evaluate(
        weights, batch.features, batch.context, batch.values, batch.log_presence, xp=torch
    )
    curve, observed, line = batch.truths.unbind(-1)

    def log_error(guess):
        return log_mean(((guess - curve).abs() + batch.floor) * batch.unit)

    excess = log_error(centre) - log_error(line)
    likelihood = members_likelihood(batch, curve, shares, log_errors)
    score, log_misses, coverage = interval_losses(batch, observed, centre.detach(), log_spreads)

    loss = excess.mean() + LINE_SHARE * (excess - np.log(2)).clip(0).mean()
    loss += SCORE_SHARE * score.mean() + MISS_SHARE * log_misses.mean()
    loss -= MEMBERS_SHARE * likelihood.mean()
    return loss, excess.mean(), coverage


def log_mean(sizes):
    """Return the log of the mean over the points of each reach, as the benchmarks measure."""
    return sizes.unflatten(-1, (2, POINTS)).mean(-1).log()


def members_likelihood(batch, curve, shares, log_errors):
    """Return the truth's log likelihood under the members' mixture, plus that under each alone.

    Each member is a Student distribution with two degrees of freedom. Their own misses teach far
    more than their average's can.
    """
    scales = torch.hypot(log_errors.clip(-15, 25).exp(), batch.floor[..., None])
    misses = (batch.values - curve[..., None]) / scales
    log_densities = -scales.log() - 1.5 * torch.log1p(misses**2 / 2)
    mixture = torch.logsumexp(log_densities + (shares + 1e-20).log(), -1)
    # Heavy members count most, but every member that is present counts a little.
    is_present = batch.log_presence > -100
    attention = (shares.detach() + 1e-3 * is_present).sqrt()
    return mixture + (attention * log_densities).sum(-1) / attention.sum(-1)


def on_plain_y(batch, centre, steps):
    """Map steps from the centre, of shape (edge, point, step), to steps of plain y.

    Where y = sinh(z), sinh(z + h) - sinh(z) = 2 cosh(z + h / 2) sinh(h / 2).
    """
    z = (batch.guess + batch.unit * centre).clip(-25, 25)[..., None]
    h = batch.unit[..., None] * steps
    # Past 20, sinh would soon overflow; there the step grows only in proportion.
    held = h.clip(-20, 20)
    through_sinh = 2 * (z + held / 2).cosh() * (held / 2).sinh() * (h.abs() / 20).clip(1)
    return torch.where(batch.is_relative[..., None] > 0, through_sinh, h).double()


def interval_losses(batch, observed, centre, log_spreads):
    """Return the log of the interval's score, the log of each miss over it, and its coverage.

    The score is the 90% interval's width plus 20 times any miss (Gneiting and Raftery, 2007). Its
    logarithm makes curves of all sizes count alike, but forgives misses, so they count again.
    Tables are (edge, point, below or above, level), on plain y.
    """
    level_shares = torch.tensor(list(LEVELS.values())).double()
    sides = torch.tensor([-1, 1])
    at_90 = list(LEVELS).index(0.95)

    # The network gives the half-width at 90%. Scale it to each level, and add the noise.
    spreads = on_plain_y(batch, centre, sides * log_spreads.clip(-15, 15).exp()).abs()
    ratios = torch.tensor(special.stdtrit(HEAVY_TAILS, list(LEVELS)) / QUANTILE_90)
    noise = on_plain_y(batch, centre, batch.noise)
    half_widths = torch.hypot(spreads[..., None] * ratios, noise[..., None, :])

    # How far is the observation past each side's end?
    errors = on_plain_y(batch, centre, (observed - centre)[..., None]) * sides
    log_misses = (errors[..., None] / half_widths).clip(1).log()
    misses = (errors - half_widths[..., at_90]).clip(0)

    score = log_mean((half_widths[..., at_90] + 20 * misses).sum(-1))
    return score, (log_misses @ level_shares).sum(-1), (misses.sum(-1) == 0).float().mean()


def train(weights, draw_epoch, n_epochs, rate, rng):
    """``draw_epoch()`` gives the examples of one pass."""
    weights = {name: table.clone().requires_grad_() for name, table in weights.items()}
    optimiser = torch.optim.AdamW(
        weights.values(), rate, betas=(0.9, 0.98), weight_decay=0.05, fused=True
    )
    for epoch in range(n_epochs):
        examples = draw_epoch()
        history = []
        for step, batch in enumerate(batches(rng, examples)):
            # The learning rate warms up, holds, and falls to 0 over the last two thirds.
            done = (epoch + step * BATCH / len(examples)) / n_epochs
            optimiser.param_groups[0]["lr"] = rate * min(done / 0.03, 1, 1.5 * (1 - done))
            optimiser.zero_grad()
            loss, excess, held = losses(weights, batch)
            loss.backward()
            history.append([loss.item(), excess.item(), held.item()])
            if torch.nn.utils.clip_grad_norm_(weights.values(), 1.0).isfinite():
                optimiser.step()
        loss, excess, held = np.nanmean(history, axis=0)
        print(
            f"pass {epoch + 1}: loss {loss:.3f}, "
            f"error over the line's {np.exp(excess):.3f}, held {held:.3f}",
            flush=True,
        )
    return {name: table.detach() for name, table in weights.items()}


def add_real(weights, synthetic, windows, n_epochs, rng):
    """Go on with the real windows, and as many synthetic edges, drawn anew for each pass.

    Runs from one start stay close enough to average their weights, which lowers their variance.
    """

    def draw_epoch():
        return windows + [synthetic[k] for k in rng.integers(len(synthetic), size=len(windows))]

    runs = [train(weights, draw_epoch, n_epochs, 1.5e-3, rng) for _ in range(REAL_RUNS)]
    return {name: sum(run[name] for run in runs) / REAL_RUNS for name in weights}


def save(weights, path):
    np.savez_compressed(
        path, **{name: table.numpy().astype(np.float16) for name, table in weights.items()}
    )


def examples_from(seeds, curves=None):
    """Return (family, fields) for each edge. Plain tuples pass between processes safely."""
    return [(edge.family, tuple(encode(edge))) for seed in seeds for edge in problems(seed, curves)]


def generate(seed, count, curves=None):
    """Return the fields of each family's encoded edges."""
    seeds = [(seed, bool(curves), k) for k in range(count)]
    jobs = (delayed(examples_from)(seeds[k : k + 250], curves) for k in range(0, count, 250))
    found = defaultdict(list)
    for some in Parallel(n_jobs=-1)(jobs):
        for family, fields in some:
            found[family].append(fields)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--curves", type=int, default=14_000, help="how many synthetic curves")
    parser.add_argument("--without", nargs="*", default=[], help="real families to leave out")
    parser.add_argument("--output", default=Path(network.__file__).with_name("weights.npz"))
    parser.add_argument(
        "--cache", help="a folder that keeps the edges, for runs on the same curves"
    )
    options = parser.parse_args()
    cached = Memory(options.cache, verbose=0).cache(generate)
    first_rng, second_rng = np.random.default_rng(options.seed).spawn(2)
    torch.manual_seed(options.seed)
    torch.set_flush_denormal(True)

    synthetic = []
    for family, examples in cached(options.seed, options.curves).items():
        for fields in examples * REPEATS.get(family, 1):
            example = Example(*fields)
            synthetic.append(example._replace(floor=SYNTHETIC_FLOOR * example.floor))
    windows = []
    real_curves = real.load(options.seed)
    for family, examples in cached(options.seed, options.curves // 4, real_curves).items():
        if family not in options.without:
            windows += [Example(*fields) for fields in examples]

    weights = initial_weights(synthetic[0].features.shape[-1], synthetic[0].context.shape[-1])
    weights = train(weights, lambda: synthetic, SYNTHETIC_PASSES, 3e-3, first_rng)
    save(add_real(weights, synthetic, windows, REAL_PASSES, second_rng), options.output)


if __name__ == "__main__":
    main()
