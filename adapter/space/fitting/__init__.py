"""Fitting the default covariance of one step; `field.py` calls the rest."""
