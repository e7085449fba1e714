"""Our own procedure, which learns kernels and weights from the runs."""
