"""The function space: laws, kernels, centring, groups, and their Gram and Omega matrices."""
