"""Text tables. Each dialect finds a `Layout` in the first lines, and one parser does the rest."""
