"""Records larger than memory: fit on a `sample`, then `predict` block by block on Dask."""

from spadapt.chunked.lazy import predict, sample

__all__ = ["predict", "sample"]
