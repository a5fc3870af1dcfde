"""The fixed numbers by which readings are set aside. A model is saved with its own."""

from dataclasses import dataclass
from typing import Self

MAJORITY = 3  # buddies: of two that disagree with a reading, either side could be wrong


@dataclass(frozen=True)
class Rules:
    """A buddy is one of a site's nearest others; dispersion is their median absolute deviation.

    Attributes:
        least_witnesses: The fewest buddies by which a reading is judged.
        clip: Dispersions from the median, beyond which a buddy counts no further.
        nearest: Buddies that can bear a reading out. By chance, one of many always would.
        borne_out: The share of the reading's departure that such a buddy must show.
        outlying: Ordinary errors from the buddies' mean, within which a reading is not tested.
            It is far below any threshold, and only saves time.
        in_space: Of the threshold in space is enough, if both sides in time contradict a reading.
        gross: Times that threshold needs no word from time, since faults can come in bursts.
        calm: The buddies' own median error, in usual scales, beyond which thresholds rise with
            it. It is above 1, since a fault raises their errors too.
        moved: Of that threshold, by which the buddies must move for a constant run to be stuck.
        abrupt: The share of its peak by which a fault both begins and ends. At 0, the shape of
            an excursion is not looked at.
        own_jump: The share of its error by which a fault stands out in the site's own readings.
        shortest_episode: Readings. Two can be a spike beside an ordinary large error.
        longest_burst: Readings, beyond which a departure that ends is a change of level.
        longest_open: The same for one whose start or end is not seen.
        plausible: Of the screen's `impossible`: the largest change of level, so not one of units.
        wild: Times the screen's `impossible` is a fault, whatever bears it out.
    """

    least_witnesses: int = MAJORITY
    clip: float = 3.0
    nearest: int = 4
    borne_out: float = 0.5
    outlying: float = 3.0
    in_space: float = 0.5
    gross: float = 2.0
    calm: float = 1.2
    moved: float = 0.5
    abrupt: float = 2 / 3
    own_jump: float = 0.1
    shortest_episode: int = 3
    longest_burst: int = 200
    longest_open: int = 20
    plausible: float = 0.3
    wild: float = 10.0

    @classmethod
    def for_network(cls, n_sites: int, timed: bool) -> Self:
        """Where too few buddies can outvote a reading, its own series must show who is wrong."""
        if n_sites > MAJORITY or not timed:
            return cls()
        return cls(least_witnesses=n_sites - 1, own_jump=0.5)

    @property
    def has_majority(self) -> bool:
        return self.least_witnesses >= MAJORITY
