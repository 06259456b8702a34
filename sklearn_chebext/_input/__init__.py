"""Tables, dates, masks and units end here. What goes on is plain arrays on [-1, 1]."""
