"""The league: every fitting agent on a fixed suite of problems."""
