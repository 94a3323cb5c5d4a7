"""SQLite files of ours, and the descriptions by which they know a user's objects again."""
