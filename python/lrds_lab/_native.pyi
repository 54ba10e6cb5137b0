from collections.abc import Callable

def run(
    job: str,
    density: tuple[Callable[[bytearray, bool], bytes], int, list[list[float]]] | None,
    draws: bytes | None,
    show: Callable[[str, float], None],
) -> tuple[str, list[str], bytearray, bytearray, list[int]]:
    """Runs a job, which is JSON, on a density with its dimension and start points.

    The density takes points, and whether gradients are wanted. It returns their values and then
    any gradients. The result is the report, the coordinates' names, the samples, their
    log-weights and their modes. All bytes but `draws`, which is a NumPy file, are native doubles.
    """
