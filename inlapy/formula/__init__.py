"""Formula text to a tree of terms. Nothing is ever evaluated as code."""
