"""Tables of text. Each dialect works out a `Layout` from the first lines; one parser does the rest."""
