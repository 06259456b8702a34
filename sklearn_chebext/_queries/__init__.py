"""How wrong a prediction can be.

``part.Part``
    Fitted targets: a predictor, and one ``Uncertainty``.
``choice.choose_uncertainty``
    The only place that decides whether a fit is ``Certified`` or ``Estimated``.
``proof.Proof``
    The theorems' enclosures. It never sees a predictor, so no estimate can reach it.
``questions``, ``limit``
    When the curve crosses a level, and where it settles.
``roots``
    The search for an estimated crossing.
"""
