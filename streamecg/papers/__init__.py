"""The four papers: each one's own experiment, and the training of the model made from it."""
