"""The Gauss-Newton fit of releases 1.1 and 1.2, with its searches and its guards."""
