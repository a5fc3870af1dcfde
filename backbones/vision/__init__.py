"""Image encoders and the patch classifier on top of them."""
