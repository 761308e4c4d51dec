"""Weighted-sum-rate solvers, one algorithm a file."""
