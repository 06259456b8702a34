"""Ratios of polynomials: the search for the best, their average, and the fit of each target."""
