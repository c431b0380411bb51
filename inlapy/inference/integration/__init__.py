"""Integration over theta."""
