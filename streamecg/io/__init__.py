"""Reading recordings and annotations, and writing results."""
