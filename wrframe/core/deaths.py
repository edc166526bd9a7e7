"""Nothing happens to a patient after death."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.errors import quote, warn

_DEATH = {"death", "deaths", "dead", "died", "mortality", "dth", "os", "acm", "cvdeath", "cvdth"}
_VITAL = r"(?<![a-z])(death|dead|died|mort|dth|alive|surviv)"
# Any other word may make it a composite that a patient outlives, as in "death or stroke".
_QUALIFIERS = {"all", "any", "cause", "cv", "cardiovascular", "cardiac", "overall", "time", "to"}


def names_death(name: str) -> bool:
    """Tell whether an endpoint's name says that its event is a death."""
    words = set(re.findall(r"[^\W_]+", name.casefold()))
    return bool(words & _DEATH) and words <= _DEATH | _QUALIFIERS


def names_any_death(name: str) -> bool:
    """Tell whether an endpoint's name says that its event is a death from any cause."""
    return names_death(name) and not re.search("cv|cardi", name.casefold())


def names_vital_status(name: str) -> bool:
    """Tell whether the name of a yes or no says that it is being dead, or being alive."""
    is_composite = re.search(r"(?<![a-z])(or|and|free|without)(?![a-z])", name.casefold())
    return not is_composite and bool(re.search(_VITAL, name.casefold()))


def warn_of_events_after_death(
    table: Table, last_events: Mapping[str, Floats], final: Iterable[str]
) -> None:
    """Warn of events after a `final` one, given each endpoint's last event times, or NaN."""
    for death in final:
        for name, times in last_events.items():
            if (late := times > last_events[death] * (1 + 1e-9)).any():
                warn(
                    f"{quote(name)} has an event after {quote(death)} for {table.who(late)}. It is "
                    "counted as it stands: correct one time or the other."
                )
