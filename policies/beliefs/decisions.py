"""Which decisions have had their outcomes."""

from bisect import bisect_right

from allocgym.envs.messages import Outcomes


class Reported:
    """A set of decisions' ids, kept as ranges so that it grows only with the gaps between them."""

    def __init__(self) -> None:
        self._edges: list[int] = []  # The start and the end of each range, in rising order.

    def add(self, outcomes: Outcomes) -> None:
        """Add all of the ids or, if one is there already, none."""
        spans = [(run[0], run[0] + len(run[3])) for run in outcomes.runs if run[0] >= 0]
        if outcomes.dropped:
            spans += [(decision, decision + 1) for decision in outcomes.dropped]
        if spans:
            self.add_spans(spans)

    def add_spans(self, spans: list[tuple[int, int]]) -> None:
        edges = self._edges if len(spans) == 1 else self._edges.copy()
        for start, end in spans:
            if edges and start == edges[-1]:
                edges[-1] = end
                continue
            place = bisect_right(edges, start)
            if place % 2 or (place < len(edges) and edges[place] < end):
                raise ValueError(
                    f"the outcome of decision {start if place % 2 else edges[place]} is reported "
                    "twice: report each decision once, with its outcome or as dropped"
                )
            # An edge that two ranges share disappears.
            left = int(start in edges[place - 1 : place])
            right = int(end in edges[place : place + 1])
            edges[place - left : place + right] = [start, end][left : 2 - right]
        self._edges = edges
