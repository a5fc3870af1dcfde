import pytest

from spadapt.threads import _bundled_pools, torch_threads_only


def test_the_limit_lasts_until_its_last_holder_leaves_in_any_order():
    pools = _bundled_pools()
    if not len(pools):
        pytest.skip("NumPy and SciPy bring no BLAS of their own")

    def threads():
        return {pool["num_threads"] for pool in pools.info()}

    with pools.limit(limits=2):
        first, second = torch_threads_only(), torch_threads_only()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = threads()
        second.__exit__(None, None, None)
        assert (during, threads()) == ({1}, {2})
