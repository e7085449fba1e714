"""The fitted function, the record of a fit, and fits at given penalties."""
