"""The methods. Their `formulas` are written in the vocabulary of a `step`, and each is a `scheme` with its `orders`.

`lookup` finds one by its name, and says what kind it is.
"""
