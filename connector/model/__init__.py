"""The things that the method is about: a recording, a network, a fit and a distribution."""
