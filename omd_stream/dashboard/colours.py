"""A lasting colour for each mode, from a fixed palette, however high ids grow."""

from collections import OrderedDict
from collections.abc import Sequence
from itertools import count

# No red: that is for alarms.
PALETTE = (
    *("#4cc3ff", "#ffc247", "#5ee39a", "#d68cff", "#ff9560", "#f2f08a"),
    *("#7d95ff", "#ff8fc6", "#3fdad6", "#a9d64e", "#c9a27e", "#c4d3f0"),
)
_REMEMBERED = 256


class Colours:
    """A new id takes the colour that has been out of use for longest, so living modes differ."""

    def __init__(self) -> None:
        self._known: OrderedDict[int, int] = OrderedDict()
        self._last_used = [0] * len(PALETTE)
        self._clock = count(1)

    def assign(self, ids: Sequence[int]) -> list[int]:
        """Each id's place in the palette."""
        for name in sorted(ids, key=lambda name: name not in self._known):
            if name not in self._known:
                self._known[name] = self._last_used.index(min(self._last_used))
            self._known.move_to_end(name)
            self._last_used[self._known[name]] = next(self._clock)
        places = [self._known[name] for name in ids]
        while len(self._known) > _REMEMBERED:
            self._known.popitem(last=False)
        return places
