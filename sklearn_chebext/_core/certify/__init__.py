"""Theorems only. No tuned number bears on whether a bound from this folder is true."""
