"""The papers' features, and their classifiers as parts of the live stages."""
