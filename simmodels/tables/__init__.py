"""Users' tables. Whatever the source, `frames.read_table` applies one set of rules to them.

A file is a `TableFile` (`layout`), which is `delimited` text or a sheet of one of the `workbooks`.
Any other of the `sources` becomes a `Frame`. Either gives columns, whose `kinds` are then worked
out from their `cells` and their `notation`. `values` reads a column whose kind is known already.
"""
