"""The experiments of the reproduced papers."""
