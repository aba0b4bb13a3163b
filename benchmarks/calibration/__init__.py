"""Are the error bars honest? Problems drawn at random, whose answers owe nothing to sdelib.

`laws` holds distributions and the payoffs whose means under them are known, and `equations` draws equations with such
laws. `hard` adds problems that were written to mislead. `trials` puts a question to one of sdelib's calls and scores
the answer. `study` runs them all, and again without each of the `checks`:

    python -m benchmarks.calibration
"""
