"""First stages, frozen before the adapter sees their residuals."""
