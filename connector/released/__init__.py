"""What only programs of earlier releases need. Nothing in the package depends on it."""
