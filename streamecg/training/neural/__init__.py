"""The networks that are fitted with JAX, which the extra `train` installs."""
