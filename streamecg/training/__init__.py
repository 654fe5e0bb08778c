"""Makes models from annotated records, through the same stages that run live."""
