"""The transformers inside a transformer."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def is_placeholder(step: Any) -> bool:
    return step is None or isinstance(step, str)


def single_steps(transformer: Any) -> list[Any]:
    """List the transformers in any nesting of plain pipelines, in the order that they run."""
    if is_placeholder(transformer):
        return []
    if type(transformer) is FrozenEstimator:
        return single_steps(transformer.estimator)
    if type(transformer) is Pipeline:
        return [single for _, step in transformer.steps for single in single_steps(step)]
    return [transformer]
