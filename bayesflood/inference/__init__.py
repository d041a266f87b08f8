"""Samplers and approximations for latent Gaussian models. Nothing here knows of floods."""
