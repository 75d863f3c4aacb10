"""The numbers that LISREL prints, from any result."""
