"""Fast approximate Bayesian inference for latent Gaussian and Lee-Carter models."""
