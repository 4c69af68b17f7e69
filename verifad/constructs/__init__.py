"""Operations with a body, a folder for each. `expression.construct` says what they provide."""
