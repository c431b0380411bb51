"""The latent field given theta: its mode, the Laplace value and gradient, and corrected marginals."""
