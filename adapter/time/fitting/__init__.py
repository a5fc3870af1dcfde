"""Fitting the model in time, on top of the one in space; `em.py` calls the rest."""
