"""Rows in, the least-squares fit of every degree out, with limits on its rounding errors.

The route depends on the points:

- One column, equally spaced and weighted: the paper's closed-form Gram matrix (``even_grid``).
- Otherwise over 2048 points: Gram sums over cache-sized chunks (``normal_equations``).
- Ill conditioned, or few uneven points: QR, a chunk at a time (``qr``).

The first two solve the normal equations and refine once. They are used only if the design matrix's
condition number is below 1000, where they are as accurate as QR.
"""
