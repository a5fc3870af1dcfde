"""The `spadapt` command."""
