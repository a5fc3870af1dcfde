"""The scale on which readings are Gaussian: powers, limits, point masses and directions."""
