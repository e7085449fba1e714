"""The convex steps for many rows, on low-rank matrices: their cost is linear in the rows."""
