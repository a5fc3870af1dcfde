"""Several variables together: a model of each alone, and links between their errors.

The links act on the latent scale, and vary with the depth of the gap. Where a helper has a gap too,
its readings nearby count by the share of its variance that they remove. The networks that refine a
link's mean and spread see the levels, the adjacent steps and the station's recent slopes; causal
predictions and forecasts use a link alone.
"""
