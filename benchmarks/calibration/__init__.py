"""Are the error bars honest? Problems drawn at random, whose answers owe nothing to sdelib.

`laws` holds distributions and the payoffs whose means under them are known, `equations` draws equations with such laws,
`trials` puts a question to one of sdelib's calls and scores the answer, and `__main__` runs them all:

    python -m benchmarks.calibration
"""
