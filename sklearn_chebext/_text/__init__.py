"""Write numbers, times and tables for people to read. Nothing here knows of a model."""
