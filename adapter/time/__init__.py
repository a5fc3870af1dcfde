"""The residuals' course in time: an autoregression of the field, and conditioning on it.

The recursions are long chains of small steps, which no accelerator speeds up, so this folder works
in NumPy.
"""
