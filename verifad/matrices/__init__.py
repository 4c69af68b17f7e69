"""Operations on whole arrays, with their Taylor recurrences. They know no graph."""
