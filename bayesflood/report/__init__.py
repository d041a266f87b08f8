"""Decision reports."""
