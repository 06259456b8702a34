"""Pick one curve of a ``GroupedExtrapolator`` to plot, and the others to draw behind it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._grouped.curve import FittedCurve
from .._grouped.outline import spread_out
from .._grouped.table import read_long_table
from .._input.columns import as_array, take_rows
from .._input.ids import places_among, spell_id
from .._utils.arrays import Array
from .grid import drawable

# More faint curves than this would only darken the picture.
_MOST_OTHERS = 100


def choose_curve(
    model: Any, X: Any, y: Any, target: int, at: Mapping[Any, Any] | None
) -> tuple[FittedCurve, Any, Any, list[tuple[Array, Array]], str]:
    """Take the curve whose id is in ``at``, or else the one at position ``target`` of the ids.

    Return it with its own X and y, the others' outlines for matplotlib, and its name.
    """
    if at and list(at) == [model.id_column]:
        (target,) = places_among(np.array(list(at.values())), model.ids_)
    elif at or target not in range(len(model.ids_)):
        raise ValueError(
            f"Choose a curve by at={{{model.id_column!r}: its id}}, or by its position among the "
            f"{len(model.ids_)} ids, and not by at={at!r} and target={target!r}."
        )
    name = f"{model._id_type.name or 'id'} {spell_id(model.ids_[target])}"

    table = read_long_table(model, X, reset=False)
    _, rows = table.rows_by_id(model.ids_[[target]])
    if not (rows.size and (curve := model._curve(target))):
        raise ValueError(f"The curve of {name} was not fitted, or X lacks it. Choose another.")

    numbers = [k for k, record in enumerate(model._records) if record and k != target]
    records = [model._records[k] for k in spread_out(np.array(numbers), _MOST_OTHERS)]
    others = [(drawable(curve.shared.column_at(record.x)), record.y) for record in records]
    return curve, take_rows(table.X, rows), take_rows(as_array(y, "y"), rows), others, name
