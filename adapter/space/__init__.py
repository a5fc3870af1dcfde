"""Covariance models of the residual field, and conditioning on them."""
