"""What a fitted model reports: its ``summary()``, and its answers as data frames."""
