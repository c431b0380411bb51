"""Neighbourhood graphs."""
