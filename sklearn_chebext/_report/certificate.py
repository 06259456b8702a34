"""Say whether an extrapolator is certified: on what if it is, and why not otherwise."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from .._assumptions import Assumption, DampedModes, counts_months
from .._input.axis import exact_length, is_duration, is_months
from .._input.spelling import spell_durations
from .._queries.statement import Statement
from .._utils.arrays import Array
from .._utils.text import Fact, extent, in_full, listed
from .edge import ENCLOSURE_CONFIDENCE
from .facts import Names

_WITHDRAWN = "The certificate{} was withdrawn"


class Standing(NamedTuple):
    """What decides each target's certificate. The arrays mark targets.

    ``is_empty`` marks an enclosure that turned out to hold no function. ``obstacle`` is any reason
    why no statement could certify this fit. ``domain`` spells the interval that ``rho`` is about,
    and ``interaction_order`` is the most columns in a term. With ``in_months``, x counts months.
    """

    is_certified: Array
    has_dropped_rows: Array
    is_empty: Array
    obstacle: str
    domain: str
    interaction_order: int
    in_months: bool


def noise_fact(statement: Statement, deviations: Array, levels: Any) -> Fact:
    """Give the noise as it was stated, or else the standard ``deviations`` that were estimated.

    ``levels`` is the attribute ``noise_level_``, if the model has it.
    """
    if statement.has_bars:
        return Fact("Noise", "stated for each row by y_error")
    if statement.noise_level is not None:
        return Fact("Noise", f"stated: {_stated_noise(statement)}")
    text = f"estimated: standard deviation {extent(deviations)}"
    if levels is not None and not statement.gaussian:
        text += f" (noise_level_ is {extent(levels)})"
    return Fact("Noise", text)


def _stated_noise(statement: Statement) -> str:
    level = "y_error" if statement.noise_level is None else in_full(statement.noise_level)
    if statement.gaussian:
        return f"independent Gaussian errors of standard deviation {level}"
    return "no error but rounding" if level == "0" else f"no error above {level}"


def certificate_facts(
    statement: Statement, standing: Standing, names: Names, *, is_as_fitted: bool
) -> list[Fact]:
    """Return the status and the premises. Unless ``is_as_fitted``, these may have been changed."""
    is_certified = standing.is_certified & ~standing.is_empty
    premises = _premises(statement, standing, len(names.x))
    if premises and not is_as_fitted:
        premises += " (the parameters now; the saved model has no record of them)"

    if is_certified.all():
        status = f"Certified, {_condition(statement)}."
    else:
        reason = _why_not(statement, standing, ~is_certified, names)
        status = f"Not certified: every range is estimated. {reason}"
        if is_certified.any():
            status = (
                f"Certified for {is_certified.sum():,} of {len(is_certified):,} targets, "
                f"{_condition(statement)}. The other ranges are estimated. {reason}"
            )
    return [Fact("Stated", premises, essential=True), Fact("Status", status, essential=True)]


def _condition(statement: Statement) -> str:
    text = "provided that what was stated of the curve and the noise is true"
    if statement.gaussian:
        text += f", with a probability of {ENCLOSURE_CONFIDENCE:.0%} at each point"
    return text


def _premises(statement: Statement, standing: Standing, n_columns: int) -> str:
    if statement.assume:
        text = listed(map(_spell_assumption, statement.assume), len(statement.assume))
        counts_from_start = any(isinstance(each, DampedModes) for each in statement.assume)
        return f"{text}, on {standing.domain}" if counts_from_start else text
    constants = {"rho": statement.rho, "Q": statement.Q}
    text = listed(f"{name}={in_full(value)}" for name, value in constants.items() if value)
    if not text:
        return ""
    if n_columns == 1:
        return f"{text}, in an ellipse around {standing.domain}"
    text += ", in ellipses around domain_"
    if standing.obstacle or standing.interaction_order >= n_columns:
        return text
    if standing.interaction_order == 1:
        return f"{text}; the columns do not interact"
    return f"{text}; at most {standing.interaction_order} columns interact"


def _spell_assumption(assumption: Assumption) -> str:
    """Write it as its call, with readable durations and without the defaults."""
    values = {field.name: getattr(assumption, field.name) for field in fields(assumption)}
    given = [f"{name}={_spell_given(value)}" for name, value in values.items() if value is not None]
    return f"{type(assumption).__name__}({', '.join(given)})"


def _spell_given(value: Any) -> str:
    if value is None or is_months(value):
        return str(value)
    if is_duration(value):
        return spell_durations([int(exact_length(value, "assume"))])[0]
    if isinstance(value, tuple | list | np.ndarray):
        return f"({', '.join(map(_spell_given, value))})"
    return in_full(value)


def _why_not(statement: Statement, standing: Standing, is_estimated: Array, names: Names) -> str:
    """Give each target that is not certified the first reason that applies to it."""
    if standing.obstacle:
        return standing.obstacle
    finding = statement.finding
    for assumption in statement.assume:
        finding = finding.replace(repr(assumption), type(assumption).__name__)

    targets = np.arange(len(is_estimated))
    is_complete = statement.has_noise and statement.has_smoothness
    counts_days = bool(statement.assume) and not any(map(counts_months, statement.assume))
    mixes_units = standing.in_months and counts_days
    # Braces mark where a sentence names its targets, unless it is about all of them.
    reasons = [
        (np.isin(targets, statement.refuted), f"The data refute what was stated{{}}. {finding}"),
        (standing.is_empty, "The data refute what was stated{}: no function fits both."),
        (np.isin(targets, statement.straying), "The data stray far from what was assumed{}."),
        (not is_complete, f"A certificate needs {_lacking(statement)}."),
        (standing.has_dropped_rows, f"{_WITHDRAWN}, since outliers were left out."),
        (mixes_units, f"{_WITHDRAWN}: the fit counts months, but assume counts days. Refit."),
        (True, "An earlier release withdrew or refused the certificate{}. Refit to see why."),
    ]
    sentences = []
    unexplained = is_estimated.copy()
    for applies, sentence in reasons:
        explained = unexplained & applies
        if explained.any():
            which = "" if explained.all() else f" for {names.some_targets(targets[explained])}"
            sentences.append(sentence.replace("{}", which).strip())
        unexplained &= ~explained
    return " ".join(sentences)


def _lacking(statement: Statement) -> str:
    if statement.has_smoothness:
        return "noise_level too"
    if statement.rho or statement.Q:
        smoothness = "Q" if statement.rho else "rho"
        return f"{smoothness} too" if statement.has_noise else f"{smoothness} and noise_level too"
    return "assume, or rho and Q" if statement.has_noise else "noise_level, and assume or rho and Q"
