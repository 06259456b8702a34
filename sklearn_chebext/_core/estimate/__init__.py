"""Guesses: the degree, the constants that were not given, and the intervals."""
