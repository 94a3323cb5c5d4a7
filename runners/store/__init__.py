"""The SQLite file in which a tournament keeps each replication as it finishes."""
