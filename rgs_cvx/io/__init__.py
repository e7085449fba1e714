"""Tables, reports and the exported battery."""
