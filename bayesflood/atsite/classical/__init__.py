"""Point estimators: moments, L-moments, likelihood, and Bulletin 17C."""
