"""Values of a graph: Newton's method, linear solves and quadrature, over any arithmetic."""
