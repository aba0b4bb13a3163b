"""Stands for the package sdelib in the browser, which has no compiler for it."""


def __getattr__(name: str) -> object:
    raise AttributeError(f"sdelib.{name} needs an installed sdelib. Only sdelib.plain runs in the page.")
