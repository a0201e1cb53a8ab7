"""The order of many numbers, sooner than `np.argsort` finds it."""

import numpy as np


def sort_with_order(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable order of 64-bit integers or finite doubles, and the keys in that order.

    NumPy sorts values more than twice as fast as it finds their order. So each key's position
    replaces its last bits. The few keys that only those bits told apart are sorted again.
    """
    if not keys.size:
        return np.zeros(0, np.int64), keys
    # Doubles that are not negative have the order of their bits.
    packed = (keys - keys.min()).view(np.int64)
    packed <<= 63 - int(packed.max()).bit_length()
    position_bits = (1 << keys.size.bit_length()) - 1
    packed &= ~position_bits
    packed |= np.arange(keys.size)
    packed.sort()
    order = packed & position_bits
    ordered = keys.take(order)
    if (ordered[1:] < ordered[:-1]).any():
        same = (packed[1:] ^ packed[:-1]) <= position_bits
        tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
        mended = tied[np.argsort(ordered[tied], kind="stable")]
        order[tied], ordered[tied] = order[mended], ordered[mended]
    return order, ordered
