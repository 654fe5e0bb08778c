"""Text tables. Each reader detects a `Dialect` in the first lines, and one parser does the rest."""
