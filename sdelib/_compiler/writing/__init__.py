"""From a graph to a `program`. A small graph goes to the unrolling `writer`, and others to `loops` in two `layouts`."""
