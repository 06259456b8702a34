"""Train the network that weighs AutoExtrapolator's members, and write its weights.

    pip install -e ".[training]" && python examples/training/train.py

It learns from synthetic curves first, and then from those mixed with windows of real ones. The
same seed gives the same curves, but the last digits of the weights depend on the processor.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import real
import torch
from edges import POINTS, problems
from joblib import Parallel, delayed
from scipy import special

from sklearn_chebext._ensemble import network
from sklearn_chebext._ensemble.inputs import network_inputs
from sklearn_chebext._utils.predictive import HEAVY_TAILS, QUANTILE_90

# Wider layers gain little, and cost time in every fit.
MEMBER_WIDTH, CURVE_WIDTH, SPREAD_WIDTH = 48, 96, 24
BATCH = 48
# Each one-sided probability at which the spread is scored, and its share of that loss.
LEVELS = {0.75: 0.3, 0.95: 1.0, 0.99: 0.5}
# Unseen kinds of curve surprise more often than these do, above all just past a table's end. So
# only these shares of the allowed misses are aimed for, within the short reach and the long one.
CAUTION = 0.55, 0.8
# The shares of the loss for the spread, for the members one by one, and for doing far worse
# than a straight line.
SPREAD_SHARE, MEMBERS_SHARE, LINE_SHARE = 2.0, 0.3, 1.0


def initial_weights(n_features, n_context):
    member, curve, spread = MEMBER_WIDTH, CURVE_WIDTH, SPREAD_WIDTH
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
        weights[name] = torch.randn(rows, columns) / rows**0.5 * (0.1 if columns < 3 else 0.8)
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
    unit = inputs.unit / inputs.unit.max()
    floor = 0.3 * table.row_noise / inputs.unit + 1e-4
    rest = (
        inputs.context,
        inputs.values,
        inputs.log_presence,
        truths.T,
        (noise / inputs.unit).T,
        unit,
        floor,
    )
    return inputs.features.astype(np.float16), *(part.astype(np.float32) for part in rest)


def batches(rng, examples):
    """Edges with about as many members go together. The rest are padded with absent members."""
    sizes = np.array([example[2].shape[1] for example in examples])
    order = np.argsort(sizes + rng.uniform(0, 4, len(sizes)))
    for start in rng.permutation(np.arange(0, len(order), BATCH)):
        parts = list(zip(*(examples[k] for k in order[start : start + BATCH]), strict=True))
        most = sizes[order[start : start + BATCH]].max()
        for index, filler in ((0, 0), (2, 0), (3, -600)):
            first = parts[index][0]
            padded = np.full(
                (len(parts[index]), len(first), most, *first.shape[2:]), filler, first.dtype
            )
            for row, part in zip(padded, parts[index], strict=True):
                row[:, : part.shape[1]] = part
            parts[index] = padded
        yield [torch.from_numpy(np.asarray(part)).float() for part in parts]


def losses(weights, batch):
    """Return the loss, the log of the error over the line's, and the 90% interval's coverage."""
    *inputs, truths, noise, unit, floor = batch
    shares, log_errors, centre, log_spreads = network.evaluate(weights, *inputs, xp=torch)
    curve, observed, line = truths.unbind(-1)

    def log_error(guess):
        """The log of the mean error within each reach, as the benchmarks measure it."""
        return (((guess - curve).abs() + floor) * unit).unflatten(-1, (2, POINTS)).mean(-1).log()

    excess = log_error(centre) - log_error(line)
    # Each member's own miss teaches far more than their average's can. As a mixture of Student
    # distributions with two degrees of freedom, they must also make the truth likely.
    scales = torch.hypot(log_errors.clip(-15, 25).exp(), floor[..., None])
    densities = -scales.log() - 1.5 * torch.log1p(
        ((inputs[2] - curve[..., None]) / scales) ** 2 / 2
    )
    mixture = torch.logsumexp(densities + (shares + 1e-20).log(), -1)
    attention = (shares.detach() + 1e-3 * (inputs[3] > -100)).sqrt()
    members = mixture + (attention * densities).sum(-1) / attention.sum(-1)

    # The pinball loss of the log of each half-width, whose minimum is the true quantile.
    levels, level_shares = (torch.tensor(list(part)) for part in (LEVELS, LEVELS.values()))
    ratios = torch.tensor(special.stdtrit(HEAVY_TAILS, list(LEVELS)) / QUANTILE_90).float()
    half = torch.hypot(
        log_spreads.clip(-15, 15).exp()[..., None] * ratios, noise[..., None, :]
    ).log()
    missed = (observed - centre.detach())[..., None] * torch.tensor([-1, 1])
    outside = (missed.clip(1e-9).log()[..., None] - half).clip(0)
    caution = torch.tensor(CAUTION).repeat_interleave(POINTS)[:, None, None]
    spread = (((1 - levels) * caution * half + outside) @ level_shares).sum(-1)

    loss = excess.mean() + LINE_SHARE * (excess - np.log(2)).clip(0).mean()
    loss += SPREAD_SHARE * spread.mean() - MEMBERS_SHARE * members.mean()
    return loss, excess.mean(), (outside[..., 1].sum(-1) == 0).float().mean()


def train(weights, draw_epoch, n_epochs, rate, rng):
    """``draw_epoch()`` gives the examples of one pass."""
    weights = {name: table.clone().requires_grad_() for name, table in weights.items()}
    optimiser = torch.optim.AdamW(
        weights.values(), rate, betas=(0.9, 0.98), weight_decay=0.05, fused=True
    )
    for epoch in range(n_epochs):
        examples, seen = draw_epoch(), []
        for step, batch in enumerate(batches(rng, examples)):
            done = (epoch + step * BATCH / len(examples)) / n_epochs
            optimiser.param_groups[0]["lr"] = rate * min(done / 0.03, 1, 1.5 * (1 - done))
            optimiser.zero_grad()
            seen.append(losses(weights, batch))
            seen[-1][0].backward()
            seen[-1] = [figure.item() for figure in seen[-1]]
            if torch.nn.utils.clip_grad_norm_(weights.values(), 1.0).isfinite():
                optimiser.step()
        loss, excess, held = np.nanmean(seen, axis=0)
        print(
            f"pass {epoch + 1}: loss {loss:.3f}, "
            f"error over the line's {np.exp(excess):.3f}, held {held:.3f}",
            flush=True,
        )
    return {name: table.detach() for name, table in weights.items()}


def add_real(weights, synthetic, windows, n_epochs, rng):
    """Go on with the real windows, and twice as many synthetic edges drawn anew for each pass."""

    def draw_epoch():
        return windows + [synthetic[k] for k in rng.integers(len(synthetic), size=2 * len(windows))]

    return train(weights, draw_epoch, n_epochs, 1.5e-3, rng)


def save(weights, path):
    np.savez_compressed(
        path, **{name: table.numpy().astype(np.float16) for name, table in weights.items()}
    )


def examples_from(seeds, curves=None):
    return [(edge.family, encode(edge)) for seed in seeds for edge in problems(seed, curves)]


def generate(seed, count, curves=None):
    """Return the encoded edges of each family."""
    seeds = [(seed, bool(curves), k) for k in range(count)]
    jobs = (delayed(examples_from)(seeds[k : k + 250], curves) for k in range(0, count, 250))
    found = defaultdict(list)
    for some in Parallel(n_jobs=-1)(jobs):
        for family, example in some:
            found[family].append(example)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--curves", type=int, default=14_000, help="how many synthetic curves")
    parser.add_argument("--without", nargs="*", default=[], help="real families to leave out")
    parser.add_argument("--output", default=Path(network.__file__).with_name("weights.npz"))
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    torch.manual_seed(options.seed)
    torch.set_flush_denormal(True)

    synthetic = [e for some in generate(options.seed, options.curves).values() for e in some]
    windows = generate(options.seed, options.curves // 4, real.load(options.seed))
    windows = [e for family, some in windows.items() if family not in options.without for e in some]
    weights = initial_weights(synthetic[0][0].shape[-1], synthetic[0][1].shape[-1])
    weights = train(weights, lambda: synthetic, 12, 3e-3, rng)
    save(add_real(weights, synthetic, windows, 3, rng), options.output)


if __name__ == "__main__":
    main()
