"""What the calls of `select` show, as numbers, tables and words."""
