"""The cross-check: a confirmed reference, each backend's error budget, and the verdicts."""
