"""An ensemble of small models, weighed by how they predict held-out edges.

``reference.fit_ensemble`` is the way in. What it returns has ``predict``, which gives a predictive
distribution, and ``describe``, which tabulates the members.

At each edge of a curve, ``backtests`` tries the members, ``survey`` and ``inputs`` sum up how they
did, ``network`` weighs them, and ``edge`` keeps the result.
"""
