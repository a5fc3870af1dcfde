"""The default fit's second stage: the model in time, on top of the spatial one."""
