"""The other side of each benchmark. It runs in the rivals' environment, without this project.

The authors' package is called as its README and its help describe.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from spadapt.scripts.bench.worker import Clock, Data


def admm_fit(data: Data, clock: Clock) -> Data:
    import spatial_adapter as authors

    # The first, small fit pays for whatever is loaded on first use.
    for inputs in (_small(data), data):
        trend, loader, common = _authors_inputs(inputs)
        with clock():
            basis = authors.SpatialBasisLearner(len(inputs["coords"]), inputs["rank"])
            penalties = {"tau1": data["smoothness"], "tau2": data["sparsity"]}
            adapter = authors.SpatialAdapter(
                trend, basis, loader, writer=None, **common, **penalties
            )
            adapter.init_basis_dense()
            adapter.run()
    return _reconstruction(adapter, data)


def tuned_fit(data: Data, clock: Clock) -> Data:
    import spatial_adapter as authors

    for inputs in (_small(data), data):
        trend, loader, common = _authors_inputs(inputs)
        with clock():
            result = authors.SpatialAdapter.fit_tuned(
                trend,
                loader,
                latent_dim=inputs["rank"],
                n_trials=inputs["n_trials"],
                tau_range=(1e-4, 1e8),
                **common,
            )
    return _reconstruction(result.adapter, data)


def dense_solve(data: Data, clock: Clock) -> Data:
    """Kriging with the true covariance: one Cholesky solve for each pattern of gaps."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.spatial.distance import cdist

    steps, coords, nugget = data["test"], data["coords"], data["nugget"]
    for _ in range(2):
        with clock():
            own, cross = (
                (1 - nugget) * np.exp(cdist(coords, places) / -data["range"])
                for places in (coords, data["targets"])
            )
            own[np.diag_indices_from(own)] += nugget
            mean, variance = np.empty((2, len(steps), cross.shape[1]))
            groups: Any = [(slice(None), slice(None))]
            if np.isnan(steps).any():
                groups = enumerate(~np.isnan(steps))
            for rows, seen in groups:
                factor = cho_factor(own[seen][:, seen], check_finite=False)
                weights = cho_solve(factor, cross[seen], check_finite=False)
                mean[rows] = steps[rows, seen] @ weights
                variance[rows] = 1 - np.einsum("ij,ij->j", weights, cross[seen])
    return {"mean": mean, "std": np.sqrt(variance)}


def likelihood_kriging(data: Data, clock: Clock) -> Data:
    """Matérn 1/2 + 3/2 + nugget by three rounds of EM, as written with SciPy's defaults.

    Each M step is 15 iterations of L-BFGS-B on numerical derivatives.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize
    from scipy.spatial.distance import cdist

    residuals, lags = data["train"] - data["baseline"], cdist(data["points"], data["points"])
    lags /= lags.max()

    def kernel(logs: np.ndarray) -> np.ndarray:
        first, near, second, far, noise = np.exp(logs)
        total = first * np.exp(lags / -near) + second * (1 + lags / far) * np.exp(lags / -far)
        return total + np.diag(np.full(len(lags), noise))

    def cost(logs: np.ndarray, scatter: np.ndarray) -> float:
        root = cho_factor(kernel(logs))
        return float(np.log(root[0].diagonal() ** 2).sum() + cho_solve(root, scatter).trace())

    with clock():
        logs = (
            np.log([0.5, 0.5, 0.5, 0.3, 0.05]) + np.log(np.nanvar(residuals)) * np.r_[1, 0, 1, 0, 1]
        )
        box = np.column_stack([logs - 9, logs + 4])
        for _ in range(3):
            precision, steps = np.linalg.inv(kernel(logs)), np.nan_to_num(residuals)
            unseen = np.zeros_like(lags)
            for step, gaps in zip(steps, np.isnan(residuals), strict=True):
                posterior = np.linalg.inv(precision[gaps][:, gaps])
                step[gaps] = -posterior @ (precision[gaps] @ step)
                unseen[np.ix_(gaps, gaps)] += posterior
            scatter = (steps.T @ steps + unseen) / len(steps)
            logs = minimize(cost, logs, (scatter,), bounds=box, options={"maxiter": 15}).x
    return {"logs": logs}


def dineof(data: Data, clock: Clock) -> Data:
    """Beckers and Rixen's filling by truncated EOFs, with no filter in time.

    The rank grows until four more have done no better on the `held` readings.
    """
    values, held = data["values"], data["held"]
    with clock():
        anomalies, gaps = values - (level := np.nanmean(values)), np.isnan(values)
        tolerance = 1e-3 * np.nanstd(values)

        def settle(images: np.ndarray, free: np.ndarray, rank: int) -> None:
            guess, sweeps, moved = images[free], 0, np.inf
            while moved >= tolerance and sweeps < 300:
                # There are fewer images than cells, so the modes in time are the cheaper ones.
                leading = np.linalg.eigh(images @ images.T).eigenvectors[:, -rank:]
                images[free] = better = (leading @ (leading.T @ images))[free]
                moved = np.linalg.norm(better - guess) / len(guess) ** 0.5
                guess, sweeps = better, sweeps + 1

        free = gaps | held
        images, errors = np.where(free, 0.0, anomalies), [np.inf]  # by rank
        while len(errors) <= min(int(np.argmin(errors)) + 4, 50):
            settle(images, free, len(errors))
            errors.append(np.square(images[held] - anomalies[held]).mean())
            if errors[-1] == min(errors):
                best = images.copy()
        best[held] = anomalies[held]
        settle(best, gaps, int(np.argmin(errors)))
    return {"mean": best + level}


def vecchia(data: Data, clock: Clock) -> Data:
    """GPBoost with an exponential covariance, about a `level`; steps are independent clusters."""
    import gpboost

    train, coords, level = data["train"], data["coords"], data.get("level", 0.0)
    options = {"cov_function": "exponential", "gp_approx": "vecchia"}
    with clock():
        model = fitted = gpboost.GPModel(gp_coords=coords, **options)
        if len(train) > 1:
            steps = np.arange(len(train)).repeat(len(coords))
            stacked = np.tile(coords, (len(train), 1))
            fitted = gpboost.GPModel(gp_coords=stacked, cluster_ids=steps, **options)
        fitted.fit(y=train.ravel() - level)
        parameters = np.ravel(fitted.get_cov_pars(format_pandas=False))
        predictions = [
            model.predict(
                y=row - level, gp_coords_pred=data["targets"], cov_pars=parameters, predict_var=True
            )
            for row in data["test"]
        ]
    return {
        "mean": np.array([prediction["mu"] for prediction in predictions]) + level,
        "std": np.sqrt([prediction["var"] for prediction in predictions]),
    }


def stdk_loop(data: Data, clock: Clock) -> Data:
    """The STDK network as it is usually written: a feature row for each cell, and a DataLoader."""
    import torch
    from torch import nn
    from torch.utils.data import DataLoader, TensorDataset

    def cells(period: str) -> TensorDataset:
        times, space = data[f"{period}_time_features"], data["space_features"]
        rows = np.hstack([np.tile(space, (len(times), 1)), times.repeat(len(space), axis=0)])
        return TensorDataset(torch.tensor(rows).float(), torch.tensor(data[period]).float().ravel())

    for epochs in (1, data["epochs"]):
        torch.manual_seed(0)
        with clock():
            train, validation = cells("train"), cells("validation")
            layers: list[nn.Module] = []
            for shape in ((train.tensors[0].shape[1], 256), (256, 256), (256, 128)):
                layers += [nn.Linear(*shape), nn.LayerNorm(shape[1]), nn.ReLU(), nn.Dropout(0.1)]
            network = nn.Sequential(*layers, nn.Linear(128, 1), nn.Flatten(0))
            optimiser = torch.optim.AdamW(network.parameters(), 1e-3, weight_decay=1e-4)
            best = np.inf
            for _ in range(epochs):
                network.train()
                for features, response in DataLoader(train, batch_size=512, shuffle=True):
                    optimiser.zero_grad()
                    nn.functional.mse_loss(network(features), response).backward()
                    optimiser.step()
                network.eval()
                with torch.no_grad():
                    batches = DataLoader(validation, batch_size=512)
                    predicted = torch.cat([network(features) for features, _ in batches])
                loss = float(nn.functional.mse_loss(predicted, validation.tensors[1]))
                if loss < best:
                    best, mean = loss, predicted
    return {"mean": mean.numpy().reshape(data["validation"].shape)}


def _small(data: Data) -> Data:
    cut = {period: data[period][:10, :20] for period in ("train", "validation")}
    return data | cut | {"coords": data["coords"][:20], "rank": 1, "n_trials": 1}


def _authors_inputs(data: Data) -> tuple[Any, Any, dict[str, Any]]:
    import spatial_adapter as authors
    import torch
    from torch.utils.data import DataLoader, TensorDataset

    torch.manual_seed(0)
    train, validation = (torch.tensor(data[period]).float() for period in ("train", "validation"))
    config = authors.SpatialAdapterConfig(
        admm=authors.ADMMConfig(
            rho=data["rho"], max_iters=data["max_iterations"], min_outer=data["min_iterations"]
        ),
        training=authors.TrainingConfig(batch_size=data["batch_size"]),
        basis=authors.BasisConfig(phi_freeze=data["freeze_after"]),
        task="binary" if data["family"] == "bernoulli" else "regression",
    )
    rows = TensorDataset(torch.zeros(len(train)), torch.zeros(*train.shape, 1), train)
    common = {
        "val_cont": torch.zeros(*validation.shape, 1),
        "val_y": validation,
        "locs": np.ascontiguousarray(data["coords"]),
        "config": config,
        "device": torch.device("cpu"),
    }
    frozen_zero_trend = authors.TrendModel(1, [], train.shape[1], torch.zeros(1), 0.0)
    return frozen_zero_trend, DataLoader(rows, data["batch_size"], shuffle=True), common


def _reconstruction(adapter: Any, data: Data) -> Data:
    import torch

    test = torch.tensor(data["test"]).float()
    link = adapter.reconstruct(torch.zeros(*test.shape, 1), test).detach()
    return {"mean": (link.sigmoid() if data["family"] == "bernoulli" else link).numpy()}
