"""Rules that turn a sample into a design flood, scored on long records (Fortin 1994)."""
