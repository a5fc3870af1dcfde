"""`SpatialAdapter`: the library's front door. Its methods are in `core.py` and `predictor.py`."""

from sklearn.base import BaseEstimator

from spadapt.core import Adapter


class SpatialAdapter(Adapter, BaseEstimator):
    """Learns the spatial structure of a frozen model's residuals, and predicts with it.

    Args:
        rank: K, the number of basis functions: a number, "variance" for the paper's 90% rule, or
            "auto" to choose it, up to 256, by predicting hidden readings of the validation period.
        smoothness: λ₁, the weight of the basis's bending energy, or "auto".
        sparsity: λ₂, the weight of the basis's L1 norm, or "auto". Both penalties act on
            standardised residuals and scaled coordinates, so they do not depend on units.
        n_trials: Optuna's budget when a penalty is "auto".
        family: "gaussian" for readings. For labels: "bernoulli" (0 or 1), "multiclass" (class
            numbers from 0) or "multilabel" (0 or 1 along a last axis).
        solver: "admm" for the paper's Algorithm 1, "direct" for its full-batch solution, or
            "auto", which is "direct" except for covariates and the paper's Bernoulli model.
        fine_scale: Whether to add site biases and a Matérn field to the basis. False gives the
            paper's low-rank-plus-noise covariance.
        temporal: "auto" uses neighbouring steps if the training panel has times. False takes each
            step alone, as the paper's covariance and the families of labels always do.
        limits: (lower, upper) range of the quantity, with None for an open side. By default a
            limit that the readings crowd against is taken from them; (None, None) means none.
        period: The full circle of a direction, such as 360.
        transform: The scale on which the readings are modelled: "none", "sqrt", "log", or "auto"
            to choose a power by validation. The paper's covariance takes "auto" as "none".
        robust: Whether to set aside readings that their neighbours in space and time contradict.
            The paper's covariance and the families of labels never do.
        builtin_trend: Whether a training panel without a baseline gets one: a plane over place and
            site features that follows the seasons. Later panels without one then get it too.
        schedule: The schedule of Algorithm 1.
        trend: The residual-trend network, which is trained when the panel has covariates.
        basis: Details of the basis step and of the paper's rank rules.
        search: Range of the penalties, and the criterion of the paper's search.
        device: A torch device, or "auto".
        random_state: Seed of the search, the batches and the trend network.
        progress: Whether to draw a progress bar on standard error.

    Attributes:
        basis_: (N, K) orthonormal Φ at the training sites.
        coords_, lonlat_: Those sites' coordinates, and whether they are degrees.
        scores_: (T, K) coordinates of the training residuals in the basis; (T, K, C) for C classes.
        rank_, smoothness_, sparsity_: The values used.
        effective_rank_: How many directions of the basis stand above what it leaves.
        score_variances_: Their variances, largest first.
        noise_variance_: σ², the variance that a reading shares with no other.
        explained_variance_: Cumulative shares of the training residuals' eigenvalues.
        limits_: The limits used, whether given or found.
        power_: The power of the scale used: 1 for none, 0.5 for a square root, 0 for a logarithm.
            Unless it is 1, the basis and the covariance describe the latent scale.
        trend_: The trend network, or None.
        trace_: Primal and dual residuals of the ADMM run, or None.
        trials_: The search as a DataFrame, in the order tried: rank, smoothness, sparsity and the
            validation loss, which in the default model is infinite if λ₂ emptied a column of the
            basis. It has no rows if nothing was searched for.
        model_: The fitted model, for the package's own tools. Its members may change.
        timings_: Seconds spent on the "search" and on the "final" fit.
        metadata_: Yours to fill with JSON values and arrays; `save` keeps it.
    """
