"""Continue a curve by what related curves did after the same start.

A *donor* is a curve that reaches further than the one in question, the *target*. For each edge of
each target:

1. ``alignment`` cuts the donors where they match the target's edge: at the same x, at the same
   age, or at the same level. ``registration`` instead stretches a shape that they share.
2. ``pooling`` predicts how far the target will rise, and each donor too, from the other donors.
   The errors on the donors weigh its regressions, and size the interval.
3. ``curve.combine`` weighs the alignments, and the target's own estimator, by their intervals.

x is the whole table's, scaled to [-1, 1]. It is mirrored for a left edge, so the edge is always
last.
"""
