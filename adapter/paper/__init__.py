"""The paper's own path: its low-rank covariance, and its forecast from the scores."""
