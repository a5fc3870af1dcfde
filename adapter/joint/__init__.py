"""Several variables together: a model of each alone, and links between their errors."""
