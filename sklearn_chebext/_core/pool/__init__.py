"""A pool of rational fits and smoothers on one column, weighed by how they backtest."""
