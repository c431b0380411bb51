"""From a latent Gaussian model to its posterior. `laplace.py` lists the steps, and each folder holds one."""
