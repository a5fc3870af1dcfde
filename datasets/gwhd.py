"""Global Wheat Head Detection (David et al., 2020 and 2021) as grids of patch labels.

Every photograph is one step of a panel and every 64-pixel patch one site. A patch is
positive when a wheat head's bounding box touches it.
"""

import logging
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spadapt.datasets.provenance import Provenance, fingerprint

IMAGE_SIZE = 1024
GRID_SIZE = 16

# The labelled images of the Kaggle release, which the paper uses. Others are a stand-in.
_FULL_SIZE = 3373
_KAGGLE_COLUMNS = ["image_id", "width", "height", "bbox"]
_2021_COLUMNS = ["image_name", "BoxesString"]
_IMAGE_FOLDERS = ("train", "images")
_HOW_TO_FETCH = (
    "Download Global Wheat Head Detection and unpack it there: either Kaggle's "
    "'global-wheat-detection' (train.csv beside train/), or GWHD 2021 from "
    "www.global-wheat.com (competition_*.csv beside images/)."
)

_Row = tuple[str, list[list[float]]]  # a file name and its boxes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WheatImages:
    """Labelled photographs.

    `boxes` holds one (n, 4) array of `x1, y1, x2, y2` an image, on the 1024-pixel scale.
    """

    names: tuple[str, ...]
    boxes: tuple[NDArray[np.float64], ...]
    folder: Path
    release: int = 2020

    def labels(self) -> NDArray[np.float64]:
        """Zeros and ones of shape (images, 256), patches in row-major order."""
        return np.stack([patch_labels(boxes).ravel() for boxes in self.boxes])

    def paths(self) -> list[Path]:
        """The photographs' files. The labels alone need none of them."""
        folders = [self.folder / name for name in _IMAGE_FOLDERS if (self.folder / name).is_dir()]
        files = {file.name: file for folder in folders for file in folder.iterdir()}
        absent = [name for name in self.names if name not in files]
        if absent:
            raise FileNotFoundError(
                f"{len(absent)} of {len(self.names)} labelled photographs, {absent[0]} among "
                f"them, are in neither train/ nor images/ of {self.folder}. {_HOW_TO_FETCH}"
            )
        return [files[name] for name in self.names]


@dataclass(frozen=True)
class Gwhd:
    """The data set of the wheat experiments: a folder or a box table at `path`.

    With `n_images`, each seed keeps a random sample of that many images.
    """

    kind = "images"

    path: Path
    n_images: int | None = None

    def __post_init__(self) -> None:
        if self.n_images is not None and self.n_images < 1:
            raise ValueError(f"n_images must be positive, or null for all, not {self.n_images}.")

    @cached_property
    def _images(self) -> WheatImages:
        return read_gwhd(self.path)

    def provenance(self) -> Provenance:
        names, boxes = self._images.names, self._images.boxes
        is_2021 = self._images.release == 2021
        return Provenance(
            title=f"Global Wheat Head Detection{' 2021' * is_2021}, {len(names):,} images",
            checksum=fingerprint(names, *boxes),
            stand_in=is_2021 or len(names) < _FULL_SIZE,
            credit="Global Wheat Head Detection (David et al., 2020 and 2021) and its labellers",
        )

    def load(self, seed: int) -> WheatImages:
        """The images in the seed's random order, so that a split by position is a random one."""
        images = self._images
        order = np.random.default_rng(seed).permutation(len(images.names))[: self.n_images]
        return WheatImages(
            names=tuple(images.names[position] for position in order),
            boxes=tuple(images.boxes[position] for position in order),
            folder=images.folder,
            release=images.release,
        )


def read_gwhd(path: str | os.PathLike[str]) -> WheatImages:
    """Read a box table, or a folder's tables, in the Kaggle 2020 or the 2021 layout."""
    path = Path(path)
    tables = [path] if path.is_file() else _box_tables(path)
    found: dict[str, list[list[float]]] = {}
    listings: Counter[str] = Counter()  # of the 2021 layout, which has one row an image
    for table in tables:
        release, rows = _read_rows(table)
        for name, boxes in rows:
            found.setdefault(name, []).extend(boxes)
        listings.update(name for name, _ in rows if release == 2021)
    if repeated := sorted(name for name, count in listings.items() if count > 1):
        log.warning(
            "%s lists %d image name(s) more than once, and pools each one's boxes: %s",
            path,
            len(repeated),
            ", ".join(repeated[:5]) + ", ..." * (len(repeated) > 5),
        )
    if not found:
        raise ValueError(f"{tables[0]} lists no photograph. {_HOW_TO_FETCH}")
    names = tuple(sorted(found))
    return WheatImages(
        names=names,
        boxes=tuple(np.array(found[name], dtype=float).reshape(-1, 4) for name in names),
        folder=tables[0].parent,
        release=2021 if listings else 2020,
    )


def patch_labels(boxes: NDArray[np.float64]) -> NDArray[np.float64]:
    """The (16, 16) grid with a one wherever a box `x1, y1, x2, y2` touches the patch."""
    cells = np.clip(boxes // (IMAGE_SIZE // GRID_SIZE), 0, GRID_SIZE - 1).astype(int)
    grid = np.zeros((GRID_SIZE, GRID_SIZE))
    for left, top, right, bottom in cells.tolist():
        grid[top : bottom + 1, left : right + 1] = 1.0
    return grid


def patch_sites() -> NDArray[np.float64]:
    """The (256, 2) patch positions `row / 15, column / 15`, in the order of the labels."""
    return np.indices((GRID_SIZE, GRID_SIZE)).reshape(2, -1).T / (GRID_SIZE - 1)


def _box_tables(folder: Path) -> list[Path]:
    tables = sorted(folder.glob("competition_*.csv")) or sorted(folder.glob("train.csv"))
    if not tables:
        raise FileNotFoundError(f"No wheat box table at {folder}. {_HOW_TO_FETCH}")
    return tables


def _read_rows(table: Path) -> tuple[int, list[_Row]]:
    """The year of the table's layout, and its rows."""
    try:
        frame = pd.read_csv(table, dtype=object, keep_default_na=False, encoding="utf-8-sig")
    except (ValueError, EOFError) as error:
        raise ValueError(f"{table} is not a CSV table ({error}). Download it again.") from error
    parse: Callable[..., _Row]
    if set(frame.columns).issuperset(_KAGGLE_COLUMNS):
        release, columns, parse = 2020, _KAGGLE_COLUMNS, _kaggle_row
    elif set(frame.columns).issuperset(_2021_COLUMNS):
        release, columns, parse = 2021, _2021_COLUMNS, _row_of_2021
    else:
        raise ValueError(
            f"{table} has the columns {', '.join(frame.columns)}. A wheat box table needs "
            "image_id, width, height and bbox (Kaggle 2020), or image_name and BoxesString (2021)."
        )
    rows = []
    for line, cells in enumerate(frame[columns].to_numpy().tolist(), start=2):
        try:
            rows.append(parse(*cells))
        except (ValueError, ZeroDivisionError) as error:
            raise ValueError(
                f"{table}, line {line}: unreadable box ({error}). Correct or remove that line."
            ) from error
    return release, rows


def _kaggle_row(image_id: str, image_width: str, image_height: str, bbox: str) -> _Row:
    x, y, width, height = map(float, bbox.strip("[] ").split(","))
    across, down = IMAGE_SIZE / float(image_width), IMAGE_SIZE / float(image_height)
    box = _checked_box(x * across, y * down, (x + width) * across, (y + height) * down)
    return f"{image_id}.jpg", [box]


def _row_of_2021(image_name: str, all_boxes: str) -> _Row:
    name = image_name if "." in image_name else f"{image_name}.png"
    if all_boxes.strip() == "no_box":
        return name, []
    boxes = []
    for text in all_boxes.strip("; ").split(";"):
        left, top, right, bottom = map(float, text.split())
        boxes.append(_checked_box(left, top, right, bottom))
    return name, boxes


def _checked_box(left: float, top: float, right: float, bottom: float) -> list[float]:
    if not (-np.inf < left <= right < np.inf and -np.inf < top <= bottom < np.inf):
        raise ValueError("its corners must be finite, with the smaller one first")
    return [left, top, right, bottom]
