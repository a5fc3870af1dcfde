"""The model file: its container, its parts, and the readers of earlier formats."""
