"""Input laws, kernels, centring, groups, and the Gram and Omega matrices."""
