"""How many digits of someone else's table of derivatives are right."""
