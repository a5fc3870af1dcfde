"""What the residuals are measured from: the frozen model, or the built-in trend."""
