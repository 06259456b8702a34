"""The fitted polynomial, and the estimates around it: its degree, constants and interval."""
