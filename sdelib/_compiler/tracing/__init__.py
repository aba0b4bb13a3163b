"""Records NumPy's calls as a graph.

A `probe` stands for an array, and hands each call to its `trace`. That looks up the call's meaning through `rules`:
among the `ufuncs` or the `functions`, which draw on `algebra`, `indexing` and `interpolation`.
"""
