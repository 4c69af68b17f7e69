"""The traced graph, the functions that users call, and reverse-mode gradients."""
