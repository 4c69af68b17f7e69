"""Solutions of equations: roots, minima and stationary points."""
