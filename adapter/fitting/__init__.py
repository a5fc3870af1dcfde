"""From panels to a fitted model: the searches and the two ways to fit."""
