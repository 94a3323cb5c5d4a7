"""Barrett's esophagus: a monthly Markov model of cancer prevention."""

from allocgym.simmodels.barretts.model import BarrettsEsophagus

__all__ = ["BarrettsEsophagus"]
