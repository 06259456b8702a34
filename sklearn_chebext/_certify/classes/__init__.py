"""Enclosures over a class of functions itself, where an ellipse would forget most of it.

The samples say that each mean m_k(f) lies within e_k of y_k. So for any weights w::

    f(x)  <=  w·y  +  |w|·e  +  sup over the class of ( g(x) - sum w_k m_k(g) )

``evidence.Evidence.limit``
    The first two terms, which all classes share.
``interface.FunctionClass``
    What each class provides.
``decay``, ``damped``, ``band``, ``shape``
    One class each: a solver that proposes w, and a true limit on the last term for any w.
``feasible_set.FeasibleSet``
    The intersection over all that was assumed, and the test of whether any function fits.
"""
