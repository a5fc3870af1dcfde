"""What a user can say of a file, beside the names of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How a file writes things, where that cannot be told from the file."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"the `decimal` option must be '.' or ',', not {self.decimal!r}")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise ValueError(
                f"the `date_order` option must be dmy, mdy or ymd, not {self.date_order!r}"
            )


@dataclass(frozen=True, kw_only=True)
class Tidying:
    """Which readings count, and how they become one for each site and step."""

    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    repeats: str | None = None
    step: str = "auto"
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.repeats not in (None, "mean"):
            raise ValueError(f"the `repeats` option must be 'mean', not {self.repeats!r}")
