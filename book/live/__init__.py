"""What runs in a reader's browser. book/builder/runtime.py says under which names its Python finds these files."""
