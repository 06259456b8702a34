"""Rows in, the least-squares fit of every degree out: the fast routes, and streams."""
