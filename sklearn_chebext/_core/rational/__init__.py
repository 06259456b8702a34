"""Ratios of two Chebyshev series, fitted to one target on one column."""
