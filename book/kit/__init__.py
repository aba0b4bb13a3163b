"""Layout and verdicts for the book's own notebooks, and no interface for others. The pages call sdelib themselves."""
