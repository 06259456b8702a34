"""Say whether an extrapolator is certified: on what if it is, and why not otherwise."""

from dataclasses import fields
from typing import Any

import numpy as np

from .._assumptions import Assumption, DampedModes, counts_months
from .._input.axis import is_duration
from .._input.spelling import spell_values
from .._queries.statement import Statement
from .._utils.arrays import Array
from .._utils.text import extent, in_full, listed
from .facts import by_target, drops_outliers

ENCLOSURE_CONFIDENCE = 0.95
_WITHDRAWN = "The certificate{} was withdrawn"


def describe_noise(model: Any, statement: Statement) -> str:
    """Give the noise as it was stated, or else as it was estimated."""
    if statement.has_bars:
        return "stated for each row by y_error"
    if statement.noise_level is None:
        text = f"estimated: standard deviation {extent(model._by_target(model._noise_deviation))}"
        if hasattr(model, "noise_level_") and not statement.gaussian:
            text += f" (noise_level_ is {extent(model.noise_level_)})"
        return text
    level = in_full(statement.noise_level)
    if statement.gaussian:
        return f"stated: independent Gaussian errors of standard deviation {level}"
    return "stated: no error but rounding" if level == "0" else f"stated: no error above {level}"


def describe_status(
    model: Any, statement: Statement, is_certified: Array, is_empty: Array, y_names: list[str]
) -> str:
    """The arrays mark targets: ``is_empty`` those whose enclosure holds no function."""
    is_certified = is_certified & ~is_empty
    condition = "provided that what was stated of the curve and the noise is true"
    if statement.gaussian:
        condition += f", with a probability of {ENCLOSURE_CONFIDENCE:.0%} at each point"
    if is_certified.all():
        return f"Certified, {condition}."
    reason = model._obstacle_to_certificate()
    reason = reason or _why_not(model, statement, ~is_certified, is_empty, y_names)
    if not is_certified.any():
        return f"Not certified: every range is estimated. {reason}"
    return (
        f"Certified for {is_certified.sum():,} of {len(is_certified):,} targets, {condition}. "
        f"The other ranges are estimated. {reason}"
    )


def describe_premises(model: Any, statement: Statement, domain: str) -> str:
    """Say what was stated of the curve. ``domain`` spells the interval that it is about."""
    if statement.assume:
        text = listed(map(_spell_assumption, statement.assume), len(statement.assume))
        counts_from_start = any(isinstance(each, DampedModes) for each in statement.assume)
        return f"{text}, on {domain}" if counts_from_start else text
    constants = {"rho": statement.rho, "Q": statement.Q}
    text = listed(f"{name}={in_full(value)}" for name, value in constants.items() if value)
    if not text:
        return ""
    if model.n_features_in_ == 1:
        return f"{text}, in an ellipse around {domain}"
    text += ", in ellipses around domain_"
    order = model._interaction_order()
    if model._obstacle_to_certificate() or order >= model.n_features_in_:
        return text
    if order == 1:
        return f"{text}; the columns do not interact"
    return f"{text}; at most {order} columns interact"


def _spell_assumption(assumption: Assumption) -> str:
    """Write it as its call, with readable durations and without the defaults."""
    values = {field.name: getattr(assumption, field.name) for field in fields(assumption)}
    given = [f"{name}={_spell_given(value)}" for name, value in values.items() if value is not None]
    return f"{type(assumption).__name__}({', '.join(given)})"


def _spell_given(value: Any) -> str:
    if value is None or is_duration(value):
        return spell_values([value])[0]
    if isinstance(value, tuple | list | np.ndarray):
        return f"({', '.join(map(_spell_given, value))})"
    return in_full(value)


def _why_not(
    model: Any, statement: Statement, is_estimated: Array, is_empty: Array, y_names: list[str]
) -> str:
    """Give each target that is not certified the first reason that applies to it."""
    finding = statement.finding
    for assumption in statement.assume:
        finding = finding.replace(repr(assumption), type(assumption).__name__)

    targets = np.arange(len(is_estimated))
    is_complete = statement.has_noise and statement.has_smoothness
    counts_days = bool(statement.assume) and not any(map(counts_months, statement.assume))
    mixes_units = model._parts[0].axes[0].in_months and counts_days
    has_outliers = np.array([len(rows) > 0 for rows in by_target(model.outliers_)])
    # Braces mark where a sentence names its targets, unless it is about all of them.
    reasons = [
        (np.isin(targets, statement.refuted), f"The data refute what was stated{{}}. {finding}"),
        (is_empty, "The data refute what was stated{}: no function fits both."),
        (np.isin(targets, statement.straying), "The data stray far from what was assumed{}."),
        (not is_complete, f"A certificate needs {_lacking(statement)}."),
        (has_outliers & drops_outliers(model), f"{_WITHDRAWN}, since outliers were left out."),
        (mixes_units, f"{_WITHDRAWN}: the fit counts months, but assume counts days. Refit."),
        (True, "An earlier release withdrew or refused the certificate{}. Refit to see why."),
    ]
    sentences = []
    unexplained = is_estimated.copy()
    for applies, sentence in reasons:
        explained = unexplained & applies
        if explained.any():
            which = "" if explained.all() else f" for {listed(np.array(y_names)[explained])}"
            sentences.append(sentence.replace("{}", which).strip())
        unexplained &= ~explained
    return " ".join(sentences)


def _lacking(statement: Statement) -> str:
    if statement.has_smoothness:
        return "noise_level too"
    return "assume, or rho and Q" if statement.has_noise else "noise_level, and assume or rho and Q"
