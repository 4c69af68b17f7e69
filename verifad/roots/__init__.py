"""Root finding on callables and arrays, plain and proven. It knows no graph."""
