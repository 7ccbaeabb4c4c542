"""The yes/no answers that a scenario's ``[binary]`` section describes."""

from __future__ import annotations

import numpy as np

from netdesign.arrays import Floats
from netdesign.errors import InputError
from netdesign.inputs.stations import Stations
from netdesign.scenario.schema.modelling import BinarySection


def outcome_of(section: BinarySection, stations: Stations) -> tuple[Floats, str]:
    """Return 1, 0 or NaN for each station, and what a yes means."""
    column, above = section.column, section.above
    if column is not None and above is None:
        return stations.flags(column), column
    if column is not None:
        lower = upper = stations.numbers(column)
    elif stations.lower is None or stations.upper is None:
        raise InputError("[binary] needs a `column`, or the stations' `value`.")
    else:
        lower, upper = stations.lower, stations.upper
    if above is None:
        if not stations.censored.any():
            raise InputError(
                "[binary] needs a yes/no `column`, a value to be `above`, or non-detects."
            )
        # A mean over several rows has a lower bound above zero if any of them was a detection.
        return (~stations.censored | (lower > 0)).astype(float), "detection"
    # ">100" is above 100 and "<100" is not; a limit on the far side leaves the answer open.
    yes = (lower > above) | ((lower == above) & (upper > lower))
    answers = np.select([yes, upper <= above], [1.0, 0.0], np.nan)
    return answers, f"{column or stations.name} above {above:g}"
