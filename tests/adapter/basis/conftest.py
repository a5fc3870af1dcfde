import pytest
import torch

from spadapt import sizes


@pytest.fixture
def generator():
    return torch.Generator().manual_seed(0)


@pytest.fixture
def normal(generator):
    return lambda *shape: torch.randn(*shape, generator=generator, dtype=torch.float64)


@pytest.fixture
def scatter(generator):
    """Random sites in the unit cube, centred."""
    return lambda n, d=2: torch.rand(n, d, generator=generator, dtype=torch.float64) - 0.5


@pytest.fixture
def planted(normal, scatter):
    """Residuals on three smooth orthonormal patterns: (residuals, points, patterns)."""

    def make(n_steps, n_sites, noise=0.3):
        points = scatter(n_sites)
        x, y = points.T
        shapes = [torch.exp(-8 * (x**2 + y**2)), torch.sin(5 * x), torch.cos(4 * y) * x]
        patterns = torch.linalg.qr(torch.stack(shapes, dim=1)).Q
        scores = normal(n_steps, 3) * torch.tensor([0.8, 0.5, 0.3]) * n_sites**0.5
        return scores @ patterns.T + noise * normal(n_steps, n_sites), points, patterns

    return make


@pytest.fixture
def few_knots(monkeypatch):
    """Call it to send networks of over 100 sites down the large-network path."""

    def switch(count=80):
        monkeypatch.setattr(sizes, "EXACT_SPLINES", 100)
        monkeypatch.setattr(sizes, "SPLINE_KNOTS", count)

    return switch
