"""The Hydra runner, its protocols, rivals and run records."""
