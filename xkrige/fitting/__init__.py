"""Finding the model: the empirical variogram, the criteria, the search among candidates."""
