"""From counts to a release, and from a release to answers."""
