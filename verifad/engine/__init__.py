"""A request becomes coefficients: attempts, retries, rising precisions and limits."""
