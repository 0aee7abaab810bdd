"""A lasting colour for each mode, from a fixed palette, however high ids grow."""

from collections import OrderedDict
from collections.abc import Sequence

# No red: that is for alarms.
_HUES = (
    *("4cc3ff", "ffc247", "5ee39a", "d68cff", "ff9560", "f2f08a"),
    *("7d95ff", "ff8fc6", "3fdad6", "a9d64e", "c9a27e", "c4d3f0"),
)
# Darker shades serve only while every brighter one is taken.
PALETTE = tuple(
    "#" + bytes(round(level * shade) for level in bytes.fromhex(hue)).hex()
    for shade in (1, 0.78, 0.6)
    for hue in _HUES
)
_REMEMBERED = 256


class Colours:
    """A new id takes a colour that no living mode has: the one that has been out of use for longest."""

    def __init__(self) -> None:
        self._known: OrderedDict[int, int] = OrderedDict()
        self._last_used = [0] * len(PALETTE)
        self._clock = 0

    def assign(self, ids: Sequence[int]) -> list[int]:
        """Each id's place in the palette."""
        self._clock += 1
        for name in sorted(ids, key=lambda name: name not in self._known):
            if name not in self._known:
                _, _, _, self._known[name] = min(
                    (used == self._clock, place // len(_HUES), used, place)
                    for place, used in enumerate(self._last_used)
                )
            self._known.move_to_end(name)
            self._last_used[self._known[name]] = self._clock
        places = [self._known[name] for name in ids]
        while len(self._known) > _REMEMBERED:
            self._known.popitem(last=False)
        return places
