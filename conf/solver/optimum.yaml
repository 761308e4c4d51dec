name: optimum
tolerance: 1.0e-3
time_limit: 60.0
