"""How wrong a prediction can be.

``part.Part``
    Fitted targets: a predictor, and one ``Uncertainty``.
``statement.Statement``
    What the user stated, and what the data said to it.
``uncertainty.choose_uncertainty``
    The only place that decides whether a fit is ``Certified`` or ``Estimated``.
``proof.Proof``
    The theorems' enclosures. It never sees a predictor, so no estimate can reach it.
``crossing``
    When the curve crosses a level, and where it settles.
``inverse``
    Which x gives a reading.
``roots``
    The stretch of x past an edge, and the search along it.
"""
