"""Rows in, the least-squares fit of every degree out, with limits on its rounding errors."""
