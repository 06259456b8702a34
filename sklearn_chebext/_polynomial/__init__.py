"""The fitted polynomial, and the estimates around it: its degree, constants and interval.

``ChebyshevExtrapolator.fit`` takes these steps:

1. ``_read`` notes what was stated as a ``Statement``, and groups the targets by their gaps.
   A ``Screen`` then leaves out suspect rows.
2. ``place`` and ``Block.samples`` map the rows to [-1, 1], and merge repeated x, into ``Samples``.
3. ``_request`` restates the premises there, as a ``Request``.
4. ``Plan`` chooses the degree, and estimates what was not stated.
5. ``least_squares`` solves for all degrees at once.
6. ``cut_series`` tests the premises, cuts the series, and keeps what its bound needs.
7. ``_fit_or_refit`` takes steps 4 to 6 again, with no premises, for any target that refuted them.
8. ``choose_uncertainty`` certifies it or not.
"""
