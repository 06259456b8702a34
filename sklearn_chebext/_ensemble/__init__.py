"""An ensemble of small models, weighed by how they predict held-out edges.

``reference.fit_ensemble`` is the way in. What it returns has ``predict``, which gives a predictive
distribution, and ``describe``, which tabulates the members.

A curve has an ``inside`` and two edges, which ``curve`` fits and joins. At each edge:

1. ``windows`` chooses the axes and the rows to hold out;
2. ``backtests`` tries each of the ``members``, and sums up how they did;
3. ``network`` turns that into features and weighs the members, and ``edge`` keeps the result.

The members' fits are in ``modes``, ``ratios``, ``ratio_search`` and ``gaussian_process``. A table
of several columns has a simpler ensemble, in ``surface``.
"""
