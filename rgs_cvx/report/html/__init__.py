"""One self-contained page about an analysis: no script, and nothing loaded from elsewhere."""
