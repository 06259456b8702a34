"""Say whether an extrapolator is certified: on what if it is, and why not otherwise."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._assumptions import Assumption, DampedModes
from .._input.axis import is_duration
from .._input.spelling import spell_values
from .._queries.statement import Statement
from .._utils.arrays import Array
from .._utils.text import counted, extent, in_full, listed
from .facts import by_target

ENCLOSURE_CONFIDENCE = 0.95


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
    model: Any, statement: Statement, is_certified: Array, y_names: list[str]
) -> str:
    condition = "provided that what was stated of the curve and the noise is true"
    if statement.gaussian:
        condition += f", with a probability of {ENCLOSURE_CONFIDENCE:.0%} at each point"
    if is_certified.all():
        return f"Certified, {condition}."
    reason = model._obstacle_to_certificate()
    reason = reason or _why_not(model, statement, ~is_certified, y_names)
    if not is_certified.any():
        return f"Not certified: every range is estimated. {reason}"
    return (
        f"Certified for {is_certified.sum():,} of {len(is_certified):,} targets, {condition}. "
        f"The other ranges are estimated. {reason}"
    )


def describe_premises(model: Any, statement: Statement) -> str:
    """Say what was stated of the curve, and on which interval."""
    ends = np.ravel(model.domain_)
    domain = " to ".join(spell_values(ends)) if len(ends) == 2 else "domain_"
    if statement.assume:
        text = " and ".join(map(_spell_assumption, statement.assume))
        counts_from_start = any(isinstance(each, DampedModes) for each in statement.assume)
        return f"{text}, on {domain}" if counts_from_start else text
    constants = {"rho": statement.rho, "Q": statement.Q}
    text = listed(f"{name}={in_full(value)}" for name, value in constants.items() if value)
    if not text:
        return ""
    text += f", in an ellipse around {domain}"
    order = model._interaction_order()
    if model._obstacle_to_certificate() or order >= model.n_features_in_:
        return text
    return f"{text}; no term has more than {counted(order, 'column')}"


def _why_not(model: Any, statement: Statement, is_estimated: Array, y_names: list[str]) -> str:
    """Give each target that is not certified the first reason that applies to it."""
    needs = {"noise_level": statement.has_noise, "assume or rho and Q": statement.has_smoothness}
    lacking = [need for need, is_met in needs.items() if not is_met]
    record = model._training_record
    drops_outliers = record.drops_outliers if record else model.outliers == "drop"

    def reason(target: int) -> str:
        """Braces mark where the sentence names its targets."""
        if target in statement.refuted:
            return f"The data refute what was stated{{}}. {statement.finding}".strip()
        if target in statement.straying:
            return "The data stray far from what was assumed{}."
        if lacking:
            return f"A certificate needs {', and '.join(lacking)}."
        if drops_outliers and len(by_target(model.outliers_)[target]):
            return "The certificate{} was withdrawn, since outliers were left out."
        return "An earlier release withdrew or refused the certificate{}. Refit to see why."

    names_by_reason = defaultdict(list)
    for target in np.flatnonzero(is_estimated).tolist():
        names_by_reason[reason(target)].append(y_names[target])
    return " ".join(
        sentence.replace("{}", f" for {listed(names)}" if len(names) < len(y_names) else "")
        for sentence, names in names_by_reason.items()
    )


def _spell_assumption(assumption: Assumption) -> str:
    """Write it as its call, with readable durations and without the defaults."""
    given = {name: value for name, value in vars(assumption).items() if value is not None}
    arguments = [f"{name}={_spell_argument(value)}" for name, value in given.items()]
    return f"{type(assumption).__name__}({', '.join(arguments)})"


def _spell_argument(value: Any) -> str:
    if isinstance(value, tuple | list | np.ndarray):
        return f"({', '.join(map(_spell_argument, value))})"
    return spell_values([value])[0] if value is None or is_duration(value) else in_full(value)
