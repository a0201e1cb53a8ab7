"""The solvers, and the choice of a route through them."""
