"""The dp_ functions: what each does, and the two ways in which SQL reaches them."""
