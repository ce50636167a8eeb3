"""A call becomes bounds, keys, noisy counts and one commit. This sees exact counts."""
