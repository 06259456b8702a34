"""Answers on their way out: as tables in X's own library and types, and as text."""
