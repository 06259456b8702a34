"""An ensemble of small models, weighed by how they predict held-out edges.

``reference.fit_ensemble`` is the way in. What it returns has ``predict``, which gives a predictive
distribution, and ``describe``, which tabulates the members.

A curve has an ``inside`` and two edges, which ``building`` fits and ``curve`` joins. At each edge:

1. ``edge_rows`` chooses the axes and the rows to hold out;
2. ``backtests`` tries each of the ``recipes``;
3. ``survey`` sums up how they did, and ``inputs`` turns that into features;
4. ``network`` weighs the members, and ``edge`` keeps the result.

A table of several columns has a simpler ensemble: see ``surface`` and ``surface_fitting``.
"""
