"""The model file: its container, its schema, and the migration of earlier formats."""
