"""A whole table's release: which of its histograms answers a query, or else its model."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.histograms.joint import Joint, Ties
from dpsql.histograms.modelled import ModelledPieces
from dpsql.histograms.pieces import Pieces
from dpsql.histograms.slices import Wanted
from dpsql.histograms.spread import Side, SpreadPieces
from dpsql.releases.notices import Notices
from dpsql.releases.release import FROM_MODEL, Box, Reading, Release
from dpsql.sql.quoting import fold
from dpsql.store.records import Record

_DOUBTFUL, _TOO_COARSE = 0.15, 0.5  # of Side.doubt: where a notice comes, and where the model does better
_NOISY = 0.2  # of an answer


class Whole:
    def __init__(self, record: Record, load: Callable[[int], Histogram], load_ties: Callable[[], Ties]) -> None:
        self.record, self._load_ties = record, load_ties
        self.singles = [Release(record, frame, partial(load, place)) for place, frame in enumerate(record.frames)]
        self.places = {fold(frame.columns[0]): place for place, frame in enumerate(record.frames)}

    @cached_property
    def ties(self) -> Ties:
        return self._load_ties()

    def over(self, columns: Sequence[str]) -> Release:
        """With no column, the smallest histogram gives the total."""
        if unknown := [column for column in columns if fold(column) not in self.places]:
            hint = did_you_mean(unknown[0], self.record.columns) or f" It has {', '.join(self.record.columns)}."
            raise DPSQLError(f"The release {self.record.name!r} has no column {unknown[0]!r}.{hint}")
        places = sorted({self.places[fold(column)] for column in columns})
        if len(places) > 1:
            return Combined(self, places)
        return self.singles[places[0]] if places else min(self.singles, key=lambda single: single.frame.shape)

    def contents(self) -> list[dict[str, object]]:
        """A row for each histogram, as dp_publish shows it."""
        names, ties = list(self.record.columns), self.ties
        singles = [([name], single.frame.bins) for name, single in zip(names, self.singles, strict=True)]
        joints = [([names[place] for place in joint.columns], joint.counts.size) for joint in ties.joints]
        pairs = zip(singles + joints, ties.eps, strict=True)
        return [{"columns": columns, "cells": cells, "eps": float(f"{eps:.4g}")} for (columns, cells), eps in pairs]


class Combined(Release):
    """Several of a whole table's columns."""

    has_bins = False

    def __init__(self, whole: Whole, places: Sequence[int]) -> None:
        self._whole, self._places, self._singles = whole, places, [whole.singles[place] for place in places]
        columns, axes = zip(*((one.frame.columns[0], one.frame.axes[0]) for one in self._singles), strict=True)
        super().__init__(whole.record, Frame(columns, axes), self._no_bins)

    def _no_bins(self) -> Histogram:
        name, column = self.record.name, self.frame.columns[0]
        raise DPSQLError(f"{name!r} has bins for one column at a time. Ask for those, such as '{name}.{column}'.")

    @cached_property
    def _joints(self) -> list[Joint]:
        return [joint for joint in self._whole.ties.joints if set(self._places) <= set(joint.columns)]

    def columns_beyond(self, asked: int) -> float:
        return min((len(joint.columns) - asked for joint in self._joints), default=math.inf)

    def notices(self, place: int) -> Notices:
        return self._singles[place].notices(0)

    def count(self, box: Box) -> tuple[float, list[str]]:
        reading = self.read([Wanted(values) for values in box])
        return float(reading.pieces.weights.sum()), reading.notices

    def read(self, wanted: Sequence[Wanted]) -> Reading:
        singles = [one.histogram for one in self._singles]
        name, listed = self.record.name, ", ".join(self.frame.columns)
        fits = [(joint, self._sides(joint, wanted)) for joint in self._joints]
        fits = [(joint, sides) for joint, sides in fits if not _too_coarse(sides, wanted)]
        pieces: Pieces
        if not fits:
            pieces = ModelledPieces(singles, self._whole.ties.model, self._places, wanted)
            notice = (
                f"{name!r} did not measure {listed} together{' finely enough' * bool(self._joints)}, so this answer "
                "is from its model. It may be far off, and has no error bar."
            )
            return Reading(pieces, [*self._slice_notices(pieces), notice], FROM_MODEL)
        joint, sides = min(fits, key=lambda fit: _blur(fit[1], wanted) + _noise(*fit))
        pieces = SpreadPieces(singles, joint, [joint.columns.index(place) for place in self._places], sides, wanted)
        notices = self._slice_notices(pieces)
        least = 0.001 if pieces.noiseless else _DOUBTFUL
        for column, side, one in zip(self.frame.columns, sides, wanted, strict=True):
            if side.doubt > least * (1 + one.only_measured):
                notices.append(
                    f"{name!r} measured {listed} together in coarse cells of {column}, whose rows are taken to lie as "
                    f"{column} does overall. dp_low and dp_high allow for that."
                )
        if _noise(joint, sides) > _NOISY:
            notices.append(f"Noise may be much of this answer: {name!r} has few rows here. dp_low and dp_high tell.")
        names = list(self.record.columns)
        return Reading(pieces, notices, f"its histogram of {', '.join(names[place] for place in joint.columns)}")

    def _sides(self, joint: Joint, wanted: Sequence[Wanted]) -> list[Side]:
        return [
            Side.of(single.histogram, joint.groups[joint.columns.index(place)], one)
            for single, place, one in zip(self._singles, self._places, wanted, strict=True)
        ]


def _too_coarse(sides: Sequence[Side], wanted: Sequence[Wanted]) -> bool:
    """For choosing rows. Under a sum, or a grouping whose coarseness is not known, coarse cells still tell much."""
    return any(side.doubt > _TOO_COARSE and not one.every_bin for side, one in zip(sides, wanted, strict=True))


def _blur(sides: Sequence[Side], wanted: Sequence[Wanted]) -> float:
    """Roughly, the error from coarse cells. Errors in values mostly cancel; rows in the wrong group do not."""
    return sum(side.doubt / (16 if one.only_measured else 4) for side, one in zip(sides, wanted, strict=True))


def _noise(joint: Joint, sides: Sequence[Side]) -> float:
    """Roughly, the noise on the rows that a query takes, as a share of them."""
    taken = math.prod(len(np.unique(side.coarse)) / (side.coarse.max(initial=0) + 1) for side in sides)
    rows = max(float(joint.counts.sum()) * math.prod(side.share_of_rows for side in sides), 1)
    return math.sqrt(float(joint.error.spreads[0].sum()) * taken) / rows
