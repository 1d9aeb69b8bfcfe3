"""The last few cycles' arrays, kept in a belief's memory so that a checkpoint holds them."""

import numpy as np

from pipeline.models import Memory


def recall(memory: Memory, name: str) -> list[np.ndarray]:
    """The stored arrays, oldest first."""
    arrays: list[np.ndarray] = []
    while (array := memory.get(f"{name}/{len(arrays)}")) is not None:
        arrays.append(array)
    return arrays


def store(memory: Memory, name: str, arrays: list[np.ndarray]) -> None:
    """There must be no fewer arrays than before."""
    memory.update((f"{name}/{index}", array) for index, array in enumerate(arrays))


def push(memory: Memory, name: str, array: np.ndarray, most: int) -> None:
    """Append one array, and forget the oldest if there are more than `most`."""
    store(memory, name, [*recall(memory, name), array][-most:])
