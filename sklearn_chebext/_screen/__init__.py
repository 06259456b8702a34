"""Suspect rows and jumps. Every estimator follows one rule:

1. A lone suspect row never steers the guess. Identical values in a noisy series are a sentinel, and
   count as lone. So does a short run that leaves the trend and returns.
2. Last rows that agree with each other are data: a new level, which the guess follows.
3. Where the data cannot tell, every estimated range covers both readings.

``trend`` measures departures from a robust local trend, and ``column`` reads outliers and jumps off
them. ``search`` adds unsorted rows and tables. ``policy`` applies the parameters, and
``departures`` keeps what the ranges must cover.
"""
