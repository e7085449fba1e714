"""Reading a user's tables."""
