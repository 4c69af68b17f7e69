"""Quadrature rules and their adaptation, plain and proven. It knows no graph."""
