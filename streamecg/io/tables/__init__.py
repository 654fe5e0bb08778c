"""Tables of samples, from text or any other source: their layout, columns and clock."""
