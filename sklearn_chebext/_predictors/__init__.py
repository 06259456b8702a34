"""What predicts a fitted target, and estimates its own error. Nothing here is certified."""
