"""The normal numbers that paths read. Each depends on a stream's key and on its path's number alone.

A user's `rng` enters `seed_of` or `seeds_of`, and `stream_key` gives a key for each stream. With that, a `Source` makes
Brownian increments: `PseudoRandom`, `QuasiRandom` or a `Replay`. `Noise` adds whatever else a step reads, and leaves as
a closure that writes it for a block of paths. Within a step, a `Bridge` says how far a path dips between its two ends.
`variance_of`, `least_safe` and `uniform_of` are the parts of that which serve elsewhere too.
"""

from .assembly import Noise
from .bridge import Bridge, least_safe, uniform_of, variance_of
from .seeds import Seed, seed_of, seeds_of, stream_key
from .sobol import QuasiRandom
from .sources import PseudoRandom, Replay, Source
