"""Kernel estimates of flood quantiles (Faucher 1999)."""
