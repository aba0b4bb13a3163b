"""The book: its notebooks, the `kit` that they call, and the `builder` that executes them."""
