"""Steps through a differential equation, by Radau collocation in any arithmetic."""
