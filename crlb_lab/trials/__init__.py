"""Monte Carlo trials of an estimator, and their tables and plots."""
