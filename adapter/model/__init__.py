"""The method, from top to bottom: `fit.py` makes a `Model`, which `condition`s on a panel."""
