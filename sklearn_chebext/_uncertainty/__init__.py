"""How wrong a prediction can be: ``Certified`` or ``Estimated``, behind one protocol."""
