"""The conditions that units will meet: a path that the user gives, or past years drawn by lot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, REAL, Floats
from bayes_rel.core.arrays import ParameterDraws, draw_count
from bayes_rel.core.errors import InputError, counted, listing, located
from bayes_rel.models.covariates import EXPOSURE, TRANSFORMS, Covariates
from bayes_rel.models.recurrent.calendar.periods import in_whole_days, year_of
from bayes_rel.models.recurrent.conditions import Spells
from bayes_rel.processes.multiplier import Multiplier
from bayes_rel.records.parsing.conditions import Series, are_changes, end_of, labels_of, step_of
from bayes_rel.records.parsing.sheet import DATE, header_key
from bayes_rel.records.parsing.units import SECONDS
from bayes_rel.records.table import Records

# A resampled path has so many steps as fine as the series, then months, and then its mean.
_FINE_STEPS, _YEARS_OF_MONTHS, _FEW_YEARS = 400, 25, 5


def columns_for(series: Series, records: Records, covariates: tuple[str, ...]) -> dict[str, str]:
    """The path's header for each of a fit's covariates that it gives, and for its exposure."""
    names = {header_key(name): name for name in covariates}
    if exposure := records._context.exposure:
        names |= dict.fromkeys(("exposure", header_key(exposure)), EXPOSURE)
    headers = {header_key(h): h for h in series.sheet.cells if h in series.sheet.spare}
    return {names[key]: header for key, header in headers.items() if key in names}


class Path:
    """Given conditions, in time from today, as what each coefficient multiplies less its mean."""

    def __init__(self, given: object, records: Records, design: Covariates, today: float) -> None:
        series = Series.read(given)
        sheet, names = series.sheet, tuple({t.covariate: 0 for t in design.terms.values()})
        self.source, self._joined_on = f"conditions: {sheet.source}", series.joined_on
        if not (headers := columns_for(series, records, names)):
            wanted = [*names, *filter(None, [records._context.exposure])]
            raise InputError(
                f"{self.source}: it gives nothing that the fit depends on"
                + (f". Add a column {listing(wanted)}." if wanted else ". Remove conditions.")
            )
        times = series.numbers
        if series.moments is not None:
            if not year_of(records):
                raise InputError(f"{self.source}: the log has no dates. Give times from today.")
            times = times / SECONDS[records.time_unit or ""] - today
        with located("conditions"):
            values = self._columns(series, headers, design)
        rows = series.in_order(times, values)
        self.keys = tuple(values)
        self._rows = {str(label): its_rows for label, its_rows in rows.groupby("label")}
        self._labels = labels_of(records._frame, series.joined_on, records.source)
        if not set(self._labels) & set(self._rows):
            raise InputError(
                f"{self.source}: none of its {series.joined_on}s is in the log. Correct the names."
            )
        for its_times in (its_rows[DATE].to_numpy() for its_rows in self._rows.values()):
            end = end_of(its_times)
            if its_times[0] > step_of(its_times) * np.isfinite(end) + 1e-9 or end <= 0:
                raise InputError(
                    f"{self.source}: it runs from {its_times[0]:.6g} to {its_times[-1]:.6g}, in "
                    "time from the end of the log. Give the conditions from then on."
                )

    @staticmethod
    def _columns(
        series: Series, headers: Mapping[str, str], design: Covariates
    ) -> dict[str, Floats]:
        sheet, columns = series.sheet, {}
        if EXPOSURE in headers:
            columns[EXPOSURE] = sheet.numbers(headers[EXPOSURE], NON_NEGATIVE, blank=np.nan)
        for key, term in design.terms.items():
            if (header := headers.get(term.covariate)) is None:
                continue
            if term.level is None:
                allowed = TRANSFORMS[term.transform].range if term.transform else REAL
                values = term.of(sheet.numbers(header, allowed, blank=np.nan))
            else:
                levels = design.levels[term.covariate]
                words = sheet.words(header, {x: x for x in levels}, f"Use {listing(levels)}.")
                values = (words == term.level).to_numpy(float)
            columns[key] = np.asarray(values) - design.means[key]
        return columns

    def label_for(self, record: int | None, given: Mapping[str, Any]) -> str | None:
        """Which of its series an item meets, if any."""
        if self._joined_on is None:
            return ""
        label = str(given.get("site", "")) if record is None else self._labels[record]
        return label if label in self._rows else None

    def end(self, label: str) -> float:
        return end_of(self._rows[label][DATE].to_numpy())

    def multiplier(self, label: str, parameters: ParameterDraws, keys: set[str]) -> Multiplier:
        """That of these of its columns."""
        rows = self._rows[label]
        rows = rows[(rows[DATE].shift(-1) > 0) | rows[DATE].shift(-1).isna()]
        columns = {key: rows[f"={key}"].to_numpy() for key in keys}
        exposure = columns.pop(EXPOSURE, np.ones(len(rows)))
        logs = sum((parameters[key][:, None] * x for key, x in columns.items()), np.zeros((1, 1)))
        times = np.append(0, rows[DATE].to_numpy()[1:])
        return Multiplier.of(times, np.exp(logs) * exposure)


class Ahead:
    """Each item's multiplier from today on. Items that meet the same conditions share theirs.

    Where only the time up to a `horizon` matters, the multipliers are made no further.
    """

    def __init__(
        self,
        records: Records,
        design: Covariates,
        spells: Spells | None,
        today: float,
        parameters: ParameterDraws,
        seed: int,
        horizon: float = math.inf,
    ) -> None:
        self._records, self._design, self._spells, self._today = records, design, spells, today
        self._parameters, self._seed, self._horizon = parameters, seed, horizon
        self._paths: dict[int, Path] = {}
        self._made: dict[Any, Multiplier | None] = {}
        self.notes: dict[str, None] = {}

    def of(
        self, conditions: object, given: Mapping[str, Any], record: int | None
    ) -> tuple[Multiplier | None, tuple[str, ...]]:
        """With the keys of the design that it stands for. `given` are the item's own covariates."""
        path = None if conditions is None else self._path(conditions)
        label = None if path is None else path.label_for(record, given)
        planned = path.keys if path and label is not None else ()
        terms = self._design.terms
        if twice := [k for k in planned if (terms[k].covariate if k in terms else k[1:]) in given]:
            raise InputError(
                f"covariates and conditions both give {twice[0].split('_', 1)[-1].strip()}. "
                "Keep one."
            )
        drawn = tuple(k for k in self._design.of_series if terms[k].covariate not in given)
        series = self._series(record, given) if drawn else 0
        key = id(path), label, drawn, series
        if key not in self._made:
            self._made[key] = self._multiplier(path, label, drawn, series)
        return self._made[key], planned

    def _path(self, conditions: object) -> Path:
        if id(conditions) not in self._paths:
            self._paths[id(conditions)] = Path(conditions, self._records, self._design, self._today)
        return self._paths[id(conditions)]

    def _series(self, record: int | None, given: Mapping[str, Any]) -> int | None:
        """None for a new item of no known place: under each draw it meets one of them, by lot."""
        assert self._spells is not None
        if len(self._spells.firsts) == 2:
            return 0
        if record is None and "site" in given:
            sites = labels_of(self._records._frame, "site", self._records.source)
            record = next(iter(np.flatnonzero(sites == str(given["site"])).tolist()), None)
        return None if record is None else int(self._spells.of_record[record])

    def _multiplier(
        self, path: Path | None, label: str | None, drawn: tuple[str, ...], series: int | None
    ) -> Multiplier | None:
        if path is None or label is None:
            if path is not None:
                self.notes[f"{path.source}: it leaves out some units, which go on as before."] = (
                    None
                )
            return self._resampled(drawn, series)
        planned, end = set(path.keys), path.end(label)
        within = path.multiplier(label, self._parameters, planned)
        within = within.times_by(self._resampled([k for k in drawn if k not in planned], series))
        if end >= self._horizon * (1 - 1e-9) or not planned & set(drawn):
            return within
        if self._horizon < math.inf:
            self.notes[f"{path.source}: it ends after {end:.6g}, before the horizon."] = None
        beyond = path.multiplier(label, self._parameters, planned - set(drawn))
        return within.then(beyond.times_by(self._resampled(drawn, series, is_said=False)), end)

    def _resampled(
        self, keys: tuple[str, ...] | list[str], series: int | None, *, is_said: bool = True
    ) -> Multiplier | None:
        """Each year ahead is one of the past, from the same date, and the same for all series.

        A series of a few changes stays as it is today.
        """
        if not keys:
            return None
        assert self._spells is not None and self._records._context.conditions is not None
        spells, year, count = self._spells, year_of(self._records), draw_count(self._parameters)
        now, rng = self._today - spells.origin, np.random.default_rng([self._seed, 1])
        years = int(now / year + 0.01) if year else 0
        stays = are_changes(self._records._context.conditions)
        all_stay = bool(stays.all() if series is None else stays[series])
        if is_said or self._horizon < math.inf:
            self._say(keys, years, stays=all_stay)
        edges, past = np.zeros(1), np.zeros((1, 0))
        if years and not all_stay:
            step = max(spells.step, year / _FINE_STEPS) if spells.step < year / 12 else year / 12
            months = np.arange(12 * _YEARS_OF_MONTHS + 1) * year / 12
            fine = np.arange(_FINE_STEPS) * step
            edges = np.append(fine[fine < months[-1]], months[months > fine[-1]])
            edges = edges[: np.searchsorted(edges, self._horizon) + 1]
            ahead = ((edges[1:] + edges[:-1]) / 2 // year).astype(int)
            shifts = np.array([in_whole_days(self._records, k * year) for k in range(years + 27)])
            back = rng.integers(1, years + 1, (_YEARS_OF_MONTHS + 1, count)).T[:, ahead]
            past = now - shifts[ahead + back]
        chosen = np.full(count, series)
        if series is None:
            chosen = np.random.default_rng([self._seed, 2]).integers(
                0, len(spells.firsts) - 1, count
            )
        factors = np.empty((count, len(edges)))
        for one in np.unique(chosen):
            draws = np.flatnonzero(chosen == one)
            if stays[one]:
                today = spells.at(np.array([one]), np.array([now]))
                factors[draws] = self._factors(keys, draws, today)
                continue
            for some in np.array_split(draws, -(-len(draws) // 200)):
                shift = past[some] if years else np.zeros((len(some), 0))
                since = np.column_stack([edges[:-1] + shift, np.zeros(len(some))])
                until = np.column_stack([edges[1:] + shift, np.full(len(some), now)])
                factors[some] = self._means(keys, one, some, since, until)
        return Multiplier.of(edges, factors)

    def _factors(
        self, keys: tuple[str, ...] | list[str], draws: np.ndarray, spells: slice | np.ndarray
    ) -> Floats:
        assert self._spells is not None
        columns = self._spells.columns
        return np.exp(sum(self._parameters[k][draws, None] * columns[k][spells] for k in keys))

    def _means(
        self,
        keys: tuple[str, ...] | list[str],
        series: int,
        draws: np.ndarray,
        since: Floats,
        until: Floats,
    ) -> Floats:
        """Of a series' factor between past times, with a row for each of these draws."""
        assert self._spells is not None
        rows = slice(*self._spells.firsts[series : series + 2])
        begins, ends = self._spells.since[rows], self._spells.until[rows]
        factors = self._factors(keys, draws, rows)
        sums = np.cumsum(factors * (ends - begins), axis=1)

        def so_far(times: Floats) -> Floats:
            spell = np.maximum(np.searchsorted(begins, times, "right") - 1, 0)
            whole, factor = (np.take_along_axis(x, spell, axis=1) for x in (sums, factors))
            return whole - factor * (ends[spell] - times)

        return (so_far(until) - so_far(since)) / (until - since)

    def _say(self, keys: tuple[str, ...] | list[str], years: int, *, stays: bool) -> None:
        names = listing(dict.fromkeys(self._design.terms[key].covariate for key in keys))
        if stays:
            self.notes[f"Ahead, {names} keeps its last value. Give conditions to set it."] = None
            return
        if not years:
            how = "has its mean effect of the past, as the log has no whole year of dates to draw"
        else:
            how = f"is drawn by lot from the log's {counted(years, 'whole year')}"
        narrow = ", so the intervals leave out much of what it may bring" * (years < _FEW_YEARS)
        self.notes[f"Ahead, {names} {how}{narrow}. Give conditions to set it."] = None
