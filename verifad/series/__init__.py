"""Taylor arithmetic: the recurrences, the tape, its sweep, implicit series, mixed partials."""
