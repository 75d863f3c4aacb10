"""How diagrams, pages and plots name things."""

from collections.abc import Hashable, Sequence

from semcore.engine.result import Result

NOT_CONVERGED = "The fit did NOT converge. Its last values are not estimates."


def group_title(result: Result, group: int) -> str:
    """For a group counted from 1."""
    label = result.dataset.samples[group - 1].label
    return f"Group {group}" + ("" if label == group and result.dataset.group is None else f": {label}")


def group_suffix(labels: Sequence[Hashable], group: int) -> str:
    """What a heading adds for a group that counts from 1."""
    if len(labels) == 1:
        return ""
    return f", group {group}" + ("" if labels[group - 1] == group else f": {labels[group - 1]}")
