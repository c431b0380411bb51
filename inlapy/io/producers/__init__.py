"""What particular producers do that no general rule covers."""
