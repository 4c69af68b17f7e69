"""What the readers of all tables share: text, separators, numbers, and the tag of a scan."""
