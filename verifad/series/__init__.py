"""Taylor arithmetic: the recurrences, the sweep, implicit series and mixed partials."""
