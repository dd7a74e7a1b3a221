"""A site's uncertain inputs over `time.history`, read as they are for the run."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.timegrid import DAY_S, TimeGrid, wall_clock_s
from gridloom.errors import InputError
from gridloom.inputs.times.gaps import LateDataError
from gridloom.inputs.units import Quantity
from gridloom.scenario.context import Context
from gridloom.scenario.document import Place
from gridloom.scenario.foreign import FeedSpec
from gridloom.scenario.series import Series


class PastContext(Context):
    """Its `time` has the steps before the start."""

    @contextmanager
    def checking(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self.problems.has(place):  # the run's own fault is the one to mend first
                for cause in causes_in_history(error, self.time):
                    self.problems.add(place, cause)

    def series(
        self, place: Place, spec: Series | FeedSpec, quantity: Quantity, signed: bool = True
    ) -> Floats:
        if isinstance(spec, FeedSpec):
            self.problems.add(
                place,
                f"the simulator '{spec.simulator}' has no output before the start; remove "
                "`time.history`, or save its output to a file",
            )
        else:
            with self.checking(*place):
                return self.sources.earlier(spec, quantity, signed, self.time)
        return np.broadcast_to(np.nan, self.time.steps)

    def price(self, place: Place, spec: Series, quantity: Quantity, signed: bool) -> Floats:
        """Prices that are known for the whole run are not forecast, and so need no past."""
        if self.spec.tariff.published_at is not None:
            return self.series(place, spec, quantity, signed)
        with suppress(InputError):
            return self.sources.earlier(spec, quantity, signed, self.time)
        return np.broadcast_to(np.nan, self.time.steps)


def causes_in_history(error: InputError, past: TimeGrid) -> list[str]:
    """A fault of the data before the start, told with the key that asks for them."""
    if not isinstance(error, LateDataError):
        return [
            f"in `time.history`, which begins at {past.label(0)}: {cause}"
            for cause in error.problems
        ]
    first_s, start_s = wall_clock_s(np.array([error.first_s, past.end_s]), past.timezone)
    days = (start_s - first_s) // DAY_S
    way_out = f"set `time.history` to {days}d" if days > 0 else "remove `time.history`"
    return [
        f"{error.name} reaches back to {past.label_instant(error.first_s)}, but `time.history` "
        f"needs it from {past.label(0)}; {way_out}, start later, or extend the data"
    ]
