"""Questions for a fitted metamodel: the law of its output, and what drives that."""
