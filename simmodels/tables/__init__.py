"""Users' tables: the layout of a file, the meaning of its cells, and both as a DataFrame."""
