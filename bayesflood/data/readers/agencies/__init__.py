"""The formats of national agencies."""
