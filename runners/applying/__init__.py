"""`allocgym apply`: a rule's choices added to a user's table, in the format that it came in."""
