"""Parameter vectors and solvers, shared by tuning and identification."""
