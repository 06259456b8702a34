"""Describe the effects of a forecaster's regressors."""

from itertools import pairwise

import numpy as np

from .._forecast.effects import Effects, terms_of
from .._utils.text import Fact, listed, significant


def effect_facts(all_effects: list[Effects], names: list[str]) -> list[Fact]:
    """Tell the effect of each regressor in ``names``, or its range over several series."""
    n_regressors = len(names)
    texts = []
    useless = []
    for place, name in enumerate(names):
        kept = [each for each in all_effects if each.coef[place::n_regressors].any()]
        if not kept:
            useless.append(name)
        elif len(all_effects) == 1:
            texts.append(f"{name} {_describe(kept[0], place)}")
        else:
            texts.append(f"{name} {_describe_several(kept, place)} in {len(kept):,} series")
    if len(all_effects) > 1 and texts:
        texts[0] = f"from least to greatest value: {texts[0]}"
    return [
        Fact("Effects", "; ".join(texts), essential=True),
        Fact("No effect", listed(useless, 8)),
    ]


def _change(effects: Effects, place: int, start: float, end: float) -> tuple[float, float]:
    """Return the effect of moving one regressor from start to end, and its standard error."""
    regressors = np.array([effects.low, effects.low])
    regressors[:, place] = start, end
    (terms,) = np.diff(terms_of(regressors, effects.low, effects.high), axis=0)
    change = effects.scale * (terms @ effects.coef)
    error = effects.scale * np.sqrt(max(terms @ effects.covariance @ terms, 0))
    if effects.is_relative:
        return 100 * np.expm1(change), 100 * np.exp(change) * error
    return change, error


def _spell(effects: Effects, change: float) -> str:
    return f"{'+' if change > 0 else ''}{significant(change, 3)}{'%' * effects.is_relative}"


def _describe(effects: Effects, place: int) -> str:
    low = effects.low[place]
    high = effects.high[place]
    # A curved effect is told in two halves.
    is_curved = effects.coef[len(effects.low) + place] != 0
    ends = np.linspace(low, high, 3 if is_curved else 2)
    parts = []
    for start, end in pairwise(ends):
        change, error = _change(effects, place, start, end)
        span = "" if (start, end) == (0, 1) else f" from {start:.4g} to {end:.4g}"
        parts.append(f"{_spell(effects, change)} (se {significant(error)}){span}")
    return ", ".join(parts)


def _describe_several(kept: list[Effects], place: int) -> str:
    """Give the range of the effects that add, and that of those that multiply."""
    parts = []
    for is_relative in (False, True):
        alike = [each for each in kept if each.is_relative == is_relative]
        changes = [_change(each, place, each.low[place], each.high[place])[0] for each in alike]
        if alike:
            ends = dict.fromkeys(_spell(alike[0], end) for end in (min(changes), max(changes)))
            parts.append(" to ".join(ends))
    return " or ".join(parts)
