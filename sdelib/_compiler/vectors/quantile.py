"""The inverse of the normal distribution function, in vector code."""

from collections.abc import Callable

from .elementary import polynomial, rough_log
from .simd import Value

# Numerators and denominators from M. J. Wichura, Algorithm AS 241, Applied Statistics 37 (1988).
# fmt: off
_CENTRE = (
    (3.387132872796366608, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
     45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727),
    (1.0, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077,
     21213.794301586595867, 39307.89580009271061, 28729.085735721942674, 5226.495278852854561),
)
_TAIL = (
    (1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
     1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833, 7.7454501427834140764e-4),
    (1.0, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
     0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4, 1.05075007164441684324e-9),
)
_FAR_TAIL = (
    (6.6579046435011037772, 5.4637849111641143699, 1.7848265399172913358, 0.29656057182850489123,
     0.026532189526576123093, 0.0012426609473880784386, 2.71155556874348757815e-5, 2.01033439929228813265e-7),
    (1.0, 0.59983220655588793769, 0.13692988092273580531, 0.0148753612908506148525,
     7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7, 2.04426310338993978564e-15),
)
# fmt: on


def normal_quantile(u: Value) -> Value:
    """The quantile of the standard normal law, for any u between 0 and 1 that is not subnormal."""
    q = u - 0.5
    size = q.intrinsic("fabs")
    r = (-rough_log(u.at_most(1.0 - u))).intrinsic("sqrt")
    central = size.compare("ole", 0.425)
    far = r.compare("ogt", 5.0)
    x = (-q).muladd(q, 0.180625)

    def quotient(in_tail: Callable[[int], Value]) -> Value:
        top, bottom = (central.select(polynomial(x, _CENTRE[k]), in_tail(k)) for k in (0, 1))
        return central.select(size, 1.0) * top / bottom

    def with_far_tail() -> Value:
        return far.select(quotient(lambda k: polynomial(r - 5.0, _FAR_TAIL[k])), usual)

    usual = quotient(lambda k: polynomial(r - 1.6, _TAIL[k]))
    return u.code.when(far.any(), with_far_tail, lambda: usual).intrinsic("copysign", q)
