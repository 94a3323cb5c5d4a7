"""A study's folder: whose it is, and which of its files may be replaced."""
