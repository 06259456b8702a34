"""Forecasts of series at whole-number times, which may have gaps.

Many simple *methods* each forecast the series (``all_methods``). A backtest weighs them and sizes
the interval (``backtest``), and ``model`` holds the result. Before that, ``arrangement`` deals
with the calendar, the seasons and the outliers.

``y`` has shape (series, sample). An *origin* is the index of the last sample that a forecast may
use, and a *step* is a time after it. A *block* holds forecasts as changes from the origin's
sample, with shape (method, series, origin, step). In memory the origins run fastest, since that
is the long axis.
"""
