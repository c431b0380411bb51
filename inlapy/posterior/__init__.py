"""The one result type, and what it computes on demand."""
