"""What only programs of earlier releases need. The package imports nothing but its `finder`."""
