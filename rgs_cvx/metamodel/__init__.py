"""The fitted function, its Sobol indices, tuning and the estimators."""
