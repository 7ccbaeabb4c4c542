"""Several variables that share one network."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from netdesign.errors import (
    InputError,
    ModelWarning,
    NumericalError,
    warn,
    warnings_about,
)
from netdesign.inputs.region import Region
from netdesign.limits import check_limit
from netdesign.planning.inputs import (
    Option,
    Variable,
)
from netdesign.planning.joint import JointScorer
from netdesign.planning.joint_review import stacked
from netdesign.planning.joint_study import JointStudy
from netdesign.planning.places import Places
from netdesign.planning.study import Study
from netdesign.planning.subject import Aims, Subject
from netdesign.planning.versions import Catalogue
from netdesign.text import listed


class Several:
    """The `members` that could be fitted, by name, and why each of the others `failed`."""

    def __init__(
        self,
        variables: Sequence[Variable],
        gather: Callable[[Variable], Study],
        aims: Aims,
        combine: str,
    ) -> None:
        check_variables(variables, aims.options)
        self.aims, self._worst = aims, combine == "worst"
        own_aims = {each.name: aims.of_variable(each) for each in variables}
        self.failed: dict[str, str] = {}
        studies = self._surviving({each.name: partial(gather, each) for each in variables})
        region = _common_region(list(studies.values()))
        self.members: dict[str, Subject] = self._surviving(
            {
                each.name: partial(
                    _ready,
                    replace(studies[each.name], given_region=region),
                    own_aims[each.name],
                    each,
                )
                for each in variables
                if each.name in studies
            }
        )
        self._variables = [each for each in variables if each.name in self.members]
        if not sum(each.weight for each in self._variables):
            raise InputError("Every variable has a weight of 0. Give at least one a weight.")
        self.study = JointStudy.of([each.study for each in self.members.values()])
        self.catalogue = Catalogue(aims.options, {each.name: each.cost for each in self._variables})

    def _surviving(self, steps: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
        done, failed = surviving(steps)
        self.failed |= failed
        return done

    @cached_property
    def scorer(self) -> JointScorer:
        """The variables' criteria, weighed together."""
        scorers = [each.scorer for each in self.members.values()]
        return JointScorer.of(self.study, self._variables, scorers, self._worst)

    @property
    def protected(self) -> list[str]:
        """The sites at which any variable may come near its standard."""
        members = enumerate(self.members.values())
        near = (self.study.own_ids(row)[name] for row, each in members for name in each.protected)
        return list(dict.fromkeys(near))

    def unmet(self, network: Places) -> dict[str, tuple[float, float]]:
        """Return the criterion and the limit of each variable that the network leaves above it."""
        if not np.isfinite(limits := self.scorer.weighing.limits).any():
            return {}
        pairs = zip(self.members, self.scorer.each(network), limits, strict=True)
        return {name: (value, most) for name, value, most in pairs if value > most}

    def intervals(self, every: Sequence[str | float] = ()) -> pd.DataFrame:
        """Return the table of `Planner.intervals`, for the variables that have records."""
        tables, obstacles = {}, []
        for row, (name, each) in enumerate(self.members.items()):
            try:
                table = each.intervals(every)
                tables[name] = table.assign(id=table["id"].map(self.study.own_ids(row)))
            except InputError as obstacle:
                obstacles.append(obstacle)
        if not tables:
            raise obstacles[0]
        return stacked(tables)


def surviving(steps: Mapping[str, Callable[[], Any]]) -> tuple[dict[str, Any], dict[str, str]]:
    """Take a step for each variable; return the results, and the causes where it failed."""
    done, errors = {}, {}
    for name, step in steps.items():
        try:
            with warnings_about(name):
                done[name] = step()
        except (InputError, NumericalError) as error:
            errors[name] = error
    if not done:
        causes = {str(error): name for name, error in reversed(errors.items())}
        said = " ".join(f"{name}: {cause}" for cause, name in list(causes.items())[::-1][:3])
        raise InputError(f"No variable can be used. {said}")
    for name, cause in errors.items():
        warn(
            f"The variable '{name}' is left out, so the plan takes no account of it. {cause}",
            ModelWarning,
        )
    return done, {name: str(error) for name, error in errors.items()}


def check_variables(variables: Sequence[Variable], options: Sequence[Option]) -> None:
    """Refuse a list of variables that does not hang together, before any is fitted."""
    if not variables or not all(isinstance(each, Variable) for each in variables):
        raise InputError("Give several variables as a list of Variable(name, field).")
    check_limit("variables", len(variables), "The list of variables")
    names = [each.name for each in variables]
    for name in sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"Two variables are called '{name}'. Give each a name of its own.")
    for option in options:
        if isinstance(option.error_sd, Mapping) and (lacking := set(names) - set(option.error_sd)):
            raise InputError(
                f"The option '{option.name}' gives error_sd by variable, but none for "
                f"{listed(sorted(lacking))}. Add it, or give one number."
            )


def _common_region(studies: Sequence[Study]) -> Region | None:
    """Return the given region or else, unless polygons stand for it, the hull of all points."""
    first = studies[0]
    sources = first.targets.source, first.candidates.source
    if first.given_region is not None or any(isinstance(each, Region) for each in sources):
        return first.given_region
    return Region.hull(
        np.vstack([table.xy for each in studies for table in each.tables]), first.frame.crs
    )


def _ready(study: Study, aims: Aims, variable: Variable) -> Subject:
    """Return a subject that can score; one with too few records is planned by its means."""
    subject = Subject(study, aims, variable)
    if aims.basis == "records":
        try:
            subject.records  # noqa: B018
        except (InputError, NumericalError) as obstacle:
            warn(f"It is planned by its stations' means. {obstacle}", ModelWarning)
            subject = Subject(study, replace(aims, basis="means", record_share=0.5), variable)
    subject.scorer  # noqa: B018
    return subject
