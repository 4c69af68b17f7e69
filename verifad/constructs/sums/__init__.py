"""Sums over the whole numbers in a range, which may be long or infinite."""
