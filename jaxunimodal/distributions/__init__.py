"""The kernel, its mixtures and the special functions beneath them."""
