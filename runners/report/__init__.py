"""Results for people to read: the page, exported tables, and the words that both share."""
