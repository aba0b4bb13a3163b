"""What the library returns: one module for each kind of result, with its fields, its table and its plot.

They share `level`, `fit`, `tables`, `plots` and `saving`. Only `loading` needs to know them all.
"""
