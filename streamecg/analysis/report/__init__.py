"""A Holter-style report: one page that needs nothing else, and prints well."""
