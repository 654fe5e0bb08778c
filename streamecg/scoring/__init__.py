"""Beat-by-beat scoring as ANSI/AAMI EC57 prescribes."""
