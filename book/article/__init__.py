"""Makes the article from the built book. It runs in an environment of its own, and imports nothing else of the book."""
