"""The two halves of a small MLP on tuples of lanes, unrolled so that they stay in registers."""

from typing import Any

from numba import types
from numba.core import cgutils

from d2d_unfold.compiled.lanes import LanesType, intrinsic, spread

_FUSED = ["contract"]


def _factors(
    context: Any, builder: Any, kind: Any, array: Any, first: Any, count: int
) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    data = cgutils.gep(builder, data, first)
    scalars = [builder.load(cgutils.gep(builder, data, index)) for index in range(count)]
    return [spread(context, builder, scalar, kind.dtype, LanesType()) for scalar in scalars]


def _is_row(kind: Any) -> bool:
    return kind.dtype == types.float32 and kind.layout == "C"


@intrinsic
def weighted_sum(_: Any, terms: Any, factors: Any) -> Any:
    """Σ_k terms[k] · factors[k]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(
            cgutils.unpack_tuple(builder, values[0]),
            _factors(context, builder, factors, values[1], 0, len(terms)),
            strict=True,
        )
        products = [builder.fmul(*pair, flags=_FUSED) for pair in pairs]
        chains = products[:2]  # two, to halve the wait for each addition
        for index, product in enumerate(products[2:]):
            chains[index % 2] = builder.fadd(chains[index % 2], product, flags=_FUSED)
        return builder.fadd(*chains)

    return (LanesType()(terms, factors), emit) if _is_row(factors) else None


@intrinsic
def plus_multiples(_: Any, sums: Any, lanes: Any, factors: Any, first: Any) -> Any:
    """The tuple of sums[k] + lanes · factors[first + k]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(
            cgutils.unpack_tuple(builder, values[0]),
            _factors(context, builder, factors, values[2], values[3], len(sums)),
            strict=True,
        )
        added = [
            builder.fadd(old, builder.fmul(values[1], factor, flags=_FUSED), flags=_FUSED)
            for old, factor in pairs
        ]
        return context.make_tuple(builder, sums, added)

    return (sums(sums, lanes, factors, types.intp), emit) if _is_row(factors) else None
