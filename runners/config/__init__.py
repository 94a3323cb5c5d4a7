"""Objects that users describe in TOML, or name in their own Python files."""
