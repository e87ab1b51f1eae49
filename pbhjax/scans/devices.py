"""Programs over a batch of members, shared among all local devices and sized to their memory."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pbhjax._jax import placement
from pbhjax._jax.compile import Compiled
from pbhjax.errors import MachineWarning

T = TypeVar("T")
# Lanes that one accelerator is given. With fewer, its time goes to launching kernels.
LANES = 2048
# A batch may take this share of a device's memory.
_FILL = 0.6


def count() -> int:
    return len(placement.for_batches())


def mesh() -> Mesh:
    return Mesh(np.array(placement.for_batches()), ("member",))


@Compiled
def shared(function: Callable[..., Any], among: Mesh, common: Any, members: Any) -> Any:
    """`function(common, member)` for each member. No device waits for another's loops."""
    arrays, static = eqx.partition(common, eqx.is_array)

    def share(arrays: Any, members: Any) -> Any:
        return jax.vmap(lambda member: function(eqx.combine(arrays, static), member))(members)

    each, every = PartitionSpec("member"), PartitionSpec()
    return jax.shard_map(
        share, mesh=among, in_specs=(every, each), out_specs=each, check_vma=False
    )(arrays, members)


def shaped(tree: Any, where: NamedSharding) -> Any:
    """With each array's shape and place, in place of the array."""
    return jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=where) if eqx.is_array(x) else x,
        tree,
    )


class Program:
    """A function of one member, compiled for a batch like `members`."""

    def __init__(self, function: Callable[..., Any], common: Any, members: Any):
        among = mesh()
        everywhere = NamedSharding(among, PartitionSpec())
        self.split = NamedSharding(among, PartitionSpec("member"))
        self.common = jax.device_put(jax.tree.leaves(eqx.filter(common, eqx.is_array)), everywhere)
        self.compiled = shared.spread(
            function, among, shaped(common, everywhere), shaped(members, self.split)
        )
        if (excess := self.bytes / (_FILL * memory())) > 1:
            raise MemoryError(excess)

    @property
    def bytes(self) -> int:
        """On each device, by XLA's own analysis."""
        used = self.compiled.memory_analysis()
        parts = "temp", "argument", "output"
        return sum(getattr(used, f"{part}_size_in_bytes", 0) for part in parts)

    def __call__(self, members: Any) -> Any:
        return self.compiled(self.common + jax.device_put(jax.tree.leaves(members), self.split))


def memory() -> float:
    return float((placement.for_batches()[0].memory_stats() or {}).get("bytes_limit", np.inf))


def whole(size: float) -> int:
    """The least batch of at least this size that the devices can share evenly."""
    return max(int(np.ceil(size / count())), 1) * count()


def _is_out_of_memory(error: Exception) -> bool:
    """JAX raises a RuntimeError from a program's first call, and a ValueError from later ones."""
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text


def within_memory(work: Callable[[int], T], size: int) -> tuple[T, int]:
    """`work(size)`, with a smaller size until it fits; and that size."""
    while True:
        try:
            return work(size), size
        except (MemoryError, RuntimeError, ValueError) as error:
            foreseen = isinstance(error, MemoryError) and isinstance((*error.args, 0)[0], float)
            if not _is_out_of_memory(error):
                raise
            if size <= whole(1):
                raise MemoryError("one point for each device does not fit in its memory") from error
            size = whole(
                min(size / (error.args[0] if foreseen else 2), size - whole(1)) - whole(1) + 1
            )
            if not foreseen:
                warnings.warn(
                    f"a batch ran out of memory; going on with {size}", MachineWarning, stacklevel=1
                )
