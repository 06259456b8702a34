"""The theorems behind a certified bound. No tuned number bears on whether one is true.

Let p be the polynomial that was computed, r its residuals, and L a value, a derivative or an
integral. For any weights w on the samples, with g = f - p::

    L(f) - L(p)  =  w·r  -  w·noise  +  ( L(g) - sum w_i g(x_i) )

The first term is computed, the stated noise limits the second, and the stated smoothness limits
the third. A solver only proposes p and w, so a bad solve gives a wide bound, never a false one.

``bound.Bound.of``
    The inequality for the least-squares weights, with one call for each term.
``enclosure.Enclosure``
    The same, with weights chosen for each point and each side.
``classes``
    Enclosures over an assumed class of functions itself, with no polynomial.
``crossing.certified_crossing``
    When f can first reach a level, from enclosures.
``contradictions.find_contradictions``
    The tests by which the data may refute what was stated.

The textbook limits on rounding are in ``_lstsq.rounding``. For fits too large to keep their rows,
``_lstsq.qr.TriangularSystem`` states the error bound that stands in for them.
"""
