"""A first stage for classes: multinomial logistic regression on each cell's covariates."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression

from spadapt import Panel


@dataclass(frozen=True)
class SoftmaxRegression:
    """One regression for all sites and steps, which knows nothing of space."""

    kind = "classes"

    def logits(self, train: Panel, panel: Panel) -> np.ndarray:
        """(T, N, C) at the cells of `panel`, from the fully labelled `train`."""
        width = train.covariates.shape[2]
        regression = LogisticRegression(C=100)
        regression.fit(train.covariates.reshape(-1, width), train.values.ravel())
        logits = regression.predict_log_proba(panel.covariates.reshape(-1, width))
        return logits.reshape(panel.n_steps, panel.n_sites, -1)
