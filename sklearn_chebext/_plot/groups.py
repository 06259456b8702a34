"""Pick one curve of a ``GroupedExtrapolator`` to plot, and the others to draw behind it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._grouped.outline import spread_out
from .._grouped.table import read_long_table
from .._input.columns import as_array, take_rows
from .._input.ids import find_places, places_among, rows_of_each, spell_id
from .._input.training import read_targets
from .._utils.arrays import Array
from .grid import drawable

# More faint curves than this would only darken the picture.
_MOST_OTHERS = 100


class Chosen(NamedTuple):
    """One curve's model, samples and name, and the others as (x, y) for matplotlib.

    ``margin`` takes the plot to where the others end, as a share of this curve's span.
    """

    model: Any
    X: Any
    y: Any
    name: str
    others: list[tuple[Array, Array]]
    margin: float
    is_pooled: bool


def choose_curve(model: Any, X: Any, y: Any, target: int, at: Mapping[Any, Any] | None) -> Chosen:
    """Take the curve whose id is in ``at``, or else the one at position ``target`` of the ids."""
    if at:
        if list(at) != [model.id_column]:
            raise ValueError(f"at must name one curve, as in {{{model.id_column!r}: its id}}.")
        (target,) = places_among(np.array([at[model.id_column]]), model.ids_)
    elif not (isinstance(target, int | np.integer) and 0 <= target < len(model.ids_)):
        raise ValueError(
            f"target={target!r} is no position among the {len(model.ids_)} ids. To choose by id, "
            f"give at={{{model.id_column!r}: {target!r}}}."
        )
    name = spell_id(model.ids_[target])
    if not (curve := model._curve(target)):
        raise ValueError(f"The curve {name} could not be fitted. Choose another.")

    # Sort the rows that can be drawn by curve, and then by x.
    table = read_long_table(model, X, model._id_position, reset=False)
    (values,), absent, _ = read_targets(y, len(table.ids), omit=True)
    places = find_places(table.ids, model.ids_)
    is_drawn = table.has_x & (places >= 0) & (True if absent is None else ~absent[0])
    rows = np.flatnonzero(is_drawn)
    rows = rows[np.argsort(table.x.values[rows], kind="stable")]
    by_curve = {k: rows[each] for k, each in enumerate(rows_of_each(places[rows])) if each.size}
    if target not in by_curve:
        raise ValueError(f"X has no row of the curve {name}. Pass the X that was fitted.")
    own = by_curve.pop(target)
    shown = [by_curve[k] for k in spread_out(np.array(list(by_curve), int), _MOST_OTHERS)]

    first, last = curve.record.x[[0, -1]]
    return Chosen(
        model=curve if curve.record.continuations else curve.estimator,
        X=take_rows(table.X, own),
        y=take_rows(as_array(y, "y"), own),
        name=f"{model._id_type.name or 'id'} {name}",
        others=[(drawable(table.x.take(each)), values[each]) for each in shown],
        margin=(1 - last) / (last - first) if last > first else 0.0,
        is_pooled=bool(curve.record.continuations),
    )
