"""What one replication leaves behind: its scores, or its fault."""

import base64
import zlib
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocgym.envs.scoring import Truth
from allocgym.policies import Rule
from allocgym.runners.episodes.episode import Episode
from allocgym.runners.trials.characteristics import Summary, summary_of

MOST_POINTS_AT_CHECKPOINTS = 1024
"""With more scoring contexts, hits are kept for the end alone: they would swamp the store."""


class Evaluation(NamedTuple):
    """The scores at a checkpoint or at the end.

    `hits` packs, for each scoring context, whether the rule was correct, whether it was good, and
    whether it was as good as its guarantee says.
    """

    checkpoint: int | None
    final: bool
    samples: int
    metrics: dict[str, float]
    hits: str | None


class Fault(NamedTuple):
    """Why a replication has no scores. `kind` is "error", "time limit" or "crash"."""

    kind: str
    message: str
    traceback: str


class Record(NamedTuple):
    """One replication of one agent. Only the first replication's `rule` is kept.

    `largest_cost` is the opportunity cost of the worst possible rule, if that is known. `trial`
    is what a trial's operating characteristics are made from.
    """

    env: str
    agent: str
    replication: int
    evaluations: tuple[Evaluation, ...] = ()
    by_arm: tuple[int, ...] = ()
    by_context: tuple[int, ...] = ()
    guarantee: dict[str, Any] | None = None
    rule: Rule | None = None
    fault: Fault | None = None
    largest_cost: float | None = None
    trial: Summary | None = None


def record_of(env: str, agent: str, replication: int, episode: Episode, truth: Any) -> Record:
    stops: dict[int | None, Episode] = {}
    stops.update(episode.checkpoints.items())
    ending = episode.samples if episode.samples in stops else None
    stops.setdefault(ending, episode)
    chooses = episode.score.gaps is not None
    return Record(
        env,
        agent,
        replication,
        tuple(_evaluate(stop, stop == ending, result, truth) for stop, result in stops.items()),
        tuple(episode.allocation.sum(axis=0).tolist()),
        tuple(episode.allocation.sum(axis=1).tolist()),
        None if episode.guarantee is None else asdict(episode.guarantee),
        episode.rule if replication == 0 else None,
        largest_cost=float(truth.weights @ truth.gaps.max(axis=1)) if chooses else None,
        trial=summary_of(episode, truth),
    )


def pack(bits: Any) -> str:
    """Booleans as short text."""
    return base64.b64encode(zlib.compress(np.packbits(bits).tobytes())).decode()


def unpack(text: str, *shape: int) -> NDArray[np.uint8]:
    packed = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.unpackbits(packed, count=int(np.prod(shape))).reshape(shape)


def _evaluate(checkpoint: int | None, final: bool, episode: Episode, truth: Truth) -> Evaluation:
    metrics = {name: float(value) for name, value in episode.metrics.items()}
    guarantee = episode.guarantee
    gaps = episode.score.gaps
    hits = None
    if guarantee is not None:
        metrics["guarantee_holds"] = float(guarantee.holds)
    if gaps is not None:
        good = guaranteed = truth.is_good(gaps)
        if guarantee is not None:
            guaranteed = truth.is_good(gaps, guarantee.delta)
            metrics["guarantee_pgs"] = truth.share(guaranteed)
            if guarantee.on_average:
                metrics["guarantee_pgs"] = float(metrics["opportunity_cost"] < guarantee.delta)
        if final or len(gaps) <= MOST_POINTS_AT_CHECKPOINTS:
            hits = pack([gaps == 0, good, guaranteed])
    return Evaluation(checkpoint, final, episode.samples, metrics, hits)
