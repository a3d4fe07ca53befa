"""What a network or a distribution says. Each analysis is a plain function on the value types."""
