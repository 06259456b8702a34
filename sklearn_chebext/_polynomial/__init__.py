"""The fitted polynomial, and the estimates around it: its degree, constants and interval.

``ChebyshevExtrapolator.fit`` takes these steps:

1. ``StatedParameters.read`` reads X and y, and groups the targets by their gaps into ``Block``.
2. ``place`` and ``Block.samples`` map them to [-1, 1], and merge repeated x, into ``Samples``.
3. ``StatedParameters.request`` restates the premises there, as a ``Request``.
4. ``Plan`` chooses the degree, and estimates what was not stated.
5. ``least_squares`` solves for all degrees at once.
6. ``find_contradictions`` tests the premises.
7. ``cut_series`` cuts the series, and keeps what its bound needs.
8. ``without_refuted_premises`` fits again whatever refuted them.
9. ``choose_uncertainty`` certifies it or not.
"""
