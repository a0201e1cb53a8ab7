"""Search, covariances and solvers: arrays in, arrays out."""
