"""From cells to a long table."""
