"""Maximising over theta, and the search for other modes."""
