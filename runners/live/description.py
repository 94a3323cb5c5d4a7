"""A live experiment described in TOML."""

from pathlib import Path

from allocgym.envs import Task
from allocgym.runners.catalogue import agent_classes
from allocgym.runners.config.objects import Table, build, read_document, required, within
from allocgym.runners.config.user_code import UserCode
from allocgym.runners.live.experiment import LiveExperiment
from allocgym.simmodels.support import checks

VERSION = 1


def read_experiment(path: Path) -> LiveExperiment:
    """Open the experiment. Its log is by default the file of the same name, ending in .json."""
    if path.suffix == ".json":
        raise ValueError(f"{path} holds no agent or task: name the TOML file that describes them")
    document = read_document(path, VERSION, ("version", "log", "seed", "task", "agent"))
    code = UserCode(path.parent)
    with within(str(path)):
        with within("[task]"):
            required(table := _table(document, "task"), "arms", ["a", "b"])
            task = build({"class": "Task"} | table, {"Task": Task}, code)
        with within("[agent]"):
            agent = build(_table(document, "agent"), agent_classes(), code)
        log = document.get("log", f"{path.stem}.json")
        checks.instance("log", log, str, "a file's name in quotes")
        seed = checks.whole("seed", document.get("seed", 0))
    return LiveExperiment(agent, task, path.parent / log, seed)


def _table(document: Table, key: str) -> Table:
    if not isinstance(document.get(key), dict):
        raise ValueError(f"this table is missing: put the {key}'s settings under a line [{key}]")
    return document[key]
