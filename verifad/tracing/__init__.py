"""Record a plain Python function as a graph: traced values and the functions that users call."""
