"""Turns a graph into a `program`: `threaded` code at first, and then `loops` in one of two `layouts`."""
