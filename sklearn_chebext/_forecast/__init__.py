"""Forecasts of series at whole-number times, which may have gaps.

``arrangement`` first takes out of each series what regressors (``effects``) and the calendar
explain, finds its ``seasons``, and screens it for outliers and jumps. Many simple *methods* then
forecast it (``local_fits``, ``recurrences``, ``patterns``), a ``backtest`` weighs them and sizes
the interval, and ``model`` holds the result. A ``timeline`` puts back what was taken out, and
``queries`` and ``paths`` answer questions about the future.

``y`` has shape (series, sample). An *origin* is the index of the last sample that a forecast may
use, and a *step* is a time after it. A *block* holds forecasts as changes from the origin's
sample, with shape (method, series, origin, step). In memory the origins run fastest, since that
is the long axis.
"""
