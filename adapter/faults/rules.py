"""The fixed numbers by which readings are set aside. A model is saved with its own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    """A buddy is one of a site's nearest others; dispersion is their median absolute deviation.

    Attributes:
        least_witnesses: Of two that disagree with a reading, either side could be wrong.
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
    """

    least_witnesses: int = 3
    clip: float = 3.0
    nearest: int = 4
    borne_out: float = 0.5
    outlying: float = 3.0
    in_space: float = 0.5
    gross: float = 2.0
    calm: float = 1.2
    moved: float = 0.5
