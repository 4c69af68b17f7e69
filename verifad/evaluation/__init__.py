"""The values of a graph, with its solves and integrals, in any arithmetic."""
