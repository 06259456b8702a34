"""An ensemble of small models, weighed by how they predict held-out edges.

``reference.fit_ensemble`` is the way in. What it returns has ``predict``, which gives a predictive
distribution, and ``describe``, which tabulates the members.
"""
