"""Steps through a differential equation, by Radau collocation in any arithmetic.

Arrays have the lanes on their first axis and the unknowns on their last. The large ones are kept in
Fortran's order, since NumPy is slow if its innermost loop runs over two or three unknowns.
"""
