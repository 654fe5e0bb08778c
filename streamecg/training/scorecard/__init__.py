"""One table of a model's figures on Holters, wearables, exercise and lethal rhythms."""
