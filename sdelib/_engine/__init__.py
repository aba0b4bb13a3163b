"""Runs paths. It has four wings, and each imports only from those named after it.

`run` marches blocks of paths on the workers. `step` makes a scheme's step into a program. `noise` makes the normal
numbers that a step reads, and `linear` applies functions of A and B. Import from a wing, never from its modules.
"""
