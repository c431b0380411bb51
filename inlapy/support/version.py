# Raise it in every release: a batch keeps the fits that the same version made.
__version__ = "0.2.0"
