"""Coefficients over a grid of inputs, to a CSV file that can be resumed."""
