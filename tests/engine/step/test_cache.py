import types

from sdelib._engine.step import cache


def test_what_was_used_least_recently_makes_room(monkeypatch):
    monkeypatch.setattr(cache, "_recent", {})
    built = []
    for key in "abacab":
        cache.remembered(key, lambda key=key: built.append(key) or types.SimpleNamespace(nbytes=cache._CACHE_BYTES / 2))
    assert built == list("abcb")
