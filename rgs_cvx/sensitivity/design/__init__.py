"""What a set of runs can show, and what it cannot."""
