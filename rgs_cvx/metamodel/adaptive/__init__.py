"""The adaptive procedure: kernels and weights learned by marginal likelihood."""
