"""What passes between environments and agents. Agents import nothing else from `envs`."""

from allocgym.envs.messages.batch import Batch, Sample
from allocgym.envs.messages.linear_model import LinearModel
from allocgym.envs.messages.outcomes import Outcome, Outcomes, Run
from allocgym.envs.messages.task import Task

__all__ = ["Batch", "LinearModel", "Outcome", "Outcomes", "Run", "Sample", "Task"]
