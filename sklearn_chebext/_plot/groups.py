"""Pick one curve of a ``GroupedExtrapolator`` to plot, and the others to draw behind it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._grouped.curve import FittedCurve
from .._grouped.table import read_long_table, read_with_gaps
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

    Return it with its own X and y, the others' samples for matplotlib, and its name.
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
    (values,) = read_with_gaps(y, len(table.ids))
    _, *rows_by_curve = table.rows_by_id(model.ids_, ~np.isnan(values))
    rows = rows_by_curve.pop(target)
    if not (rows.size and (curve := model._curve(target))):
        raise ValueError(f"The curve of {name} was not fitted, or X lacks it. Choose another.")

    # Join each other curve's samples in the order of x.
    shown = filter(len, rows_by_curve[:: len(rows_by_curve) // _MOST_OTHERS + 1])
    in_order = (each[np.argsort(table.x.values[each])] for each in shown)
    others = [(drawable(table.x.take(each)), values[each]) for each in in_order]
    return curve, take_rows(table.X, rows), take_rows(as_array(y, "y"), rows), others, name
