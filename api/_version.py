"""The version, apart from the package's top, whose names come from modules that need it."""

__version__ = "0.2.0"
