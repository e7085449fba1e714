"""One Gaussian process: its posterior, and how its covariance is learned from the runs."""
