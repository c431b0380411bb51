"""What a user is told about a fit, beside the verdict on its computation."""
