"""Other tools that inlapy is measured against."""
