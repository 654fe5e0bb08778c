"""One patient's signal and events together, from a file or a store, for a person to look at."""
