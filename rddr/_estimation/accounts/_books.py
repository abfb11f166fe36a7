"""Reconciling all the periods at once, with an offset of each meter that lasts throughout.

A reading's error is noise of its stated sigma, and its meter's offset. The steady engine fits the readings less their
offsets, whose estimate is a small least-squares problem on what that fit leaves. The two take turns.
"""

from __future__ import annotations

from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from rddr._base._errors import InputError
from rddr._case._setup import Setup
from rddr._contracts._model import Array, as_array
from rddr._estimation._engine import LEFT_OUT, Flag, Rows, Samples, Structure
from rddr._estimation._samples import Stretch, samples_of
from rddr._estimation.accounts._ledger import Ledger
from rddr._estimation.accounts._periods import Periods
from rddr._estimation.steady._engine import SteadyEngine
from rddr._estimation.steady._kpis import CANCELLED
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.redundancy._structure import LOOK_ALIKE_COSINE

MOST_TURNS = 12
SETTLED = 0.003
"""A change of the offsets, in their prior sigmas, that ends the turns."""
FAULTY = 1e4
"""The prior variance of a biased meter's offset; a sound one's is 1."""
BIAS_ALARMS = 0.2
"""The chance that a record of sound meters has one called biased, as a share of `alpha`."""
AT_ONCE = 2_000_000
"""Entries of a dense matrix."""


class Books:
    """The solution of a whole record.

    Attributes:
        status: "ok", or why there is none. The others then have no meaning.
        point: Each variable in each row. An unobservable one is at any value that closes the balances.
        groups: Of tags whose offsets cannot be told from a biased one's.
    """

    def __init__(self, setup: Setup, periods: Periods, stretch: Stretch) -> None:
        began, self._setup, self._left_out = perf_counter(), setup, stretch.left_out
        readings = np.where(stretch.left_out[:, None], np.nan, stretch.readings)
        samples = samples_of(setup, stretch.times, readings, stretch.sigmas)
        # A percentage of 0 is no error: nothing was moved.
        idle = (readings == 0) & np.isnan(samples.readings) & ~setup.in_columns
        idle_value = setup.to_model(np.zeros(len(setup.tags)))
        samples = Samples(
            samples.times, np.where(idle, idle_value, samples.readings), np.where(idle, 0, samples.sigmas)
        )
        self._missing = np.isnan(np.where(stretch.left_out[:, None], stretch.readings, samples.readings))
        self._ledger = Ledger(setup, periods, samples)
        if not self._ledger.read.any():
            raise InputError("accounts: the record has no reading to reconcile. Check the data, and data.leave_out.")
        self._whole, self._owners = self._ledger.bind(), self._ledger.read.nonzero()[1]
        self._solve(samples.readings[self._ledger.read], samples.sigmas[self._ledger.read])
        self._seconds = perf_counter() - began

    def _solve(self, readings: Array, sigmas: Array) -> None:
        size, engine = self._setup.lasting_offsets, SteadyEngine(self._whole, timed=False)
        lasting, offsets = size * sigmas, np.zeros(len(self._setup.tags))
        for turn in range(MOST_TURNS):
            self._taken_off, self._offsets = lasting * offsets[self._owners], offsets
            self._fit = engine.process(Samples(np.zeros(1), (readings - self._taken_off)[None], sigmas[None]))
            self.status: str = self._fit.status[0]
            if self.status != "ok" or (evidence := engine.evidence) is None:
                return
            if plain := bool(not turn and size and self._setup.robust):
                # The first fit may have rejected every reading of a biased meter, and so hidden its offset.
                weights, widths = (
                    np.ones(evidence.projection.sigmas.shape),
                    evidence.projection.sigmas[0, : len(sigmas)],
                )
                weights[0, : len(sigmas)] = np.where(widths > 0, widths / sigmas, 1.0) ** 2
                evidence = evidence.weighted(weights)
            offsets = self._find_offsets(evidence, lasting)
            if turn == MOST_TURNS - 1 or (not plain and np.abs(offsets - self._offsets).max() < SETTLED):
                return self._adopt(evidence)

    def _find_offsets(self, evidence: Evidence, lasting: Array) -> Array:
        """In their prior sigmas, which are `lasting` for each reading. One that fails its test loses its prior."""
        setup, projection, count = self._setup, evidence.projection, len(self._setup.tags)
        loadings, widths = np.zeros((count, projection.count)), projection.sigmas[0, : len(lasting)]
        loadings[self._owners, np.arange(len(lasting))] = lasting / np.where(widths > 0, widths, np.inf)
        self._loadings, self._seen, self._priors = loadings, loadings - projection.unexplained(loadings), np.ones(count)
        information, limit = self._seen @ self._seen.T, -ndtri(BIAS_ALARMS * setup.settings.alpha / count / 2)
        scores = loadings @ evidence.errors[0] + information @ self._offsets
        while True:
            self._covariance = np.linalg.inv(information + np.diag(1 / self._priors))
            found = self._covariance @ scores
            tests = np.abs(found) / np.sqrt(np.maximum(self._priors - self._covariance.diagonal(), 1e-9))
            tests *= self._priors < FAULTY
            if not setup.seeks_events or tests.max() < limit:
                return found
            # Of those that explain nearly as much, the one that need be off by the fewest of its sigmas.
            self._priors[np.where(tests**2 > tests.max() ** 2 - 1, np.abs(found), 0).argmax()] = FAULTY

    def _adopt(self, evidence: Evidence) -> None:
        whole, ledger, self._evidence = self._whole, self._ledger, evidence
        values, places = self._fit.values[0], np.unique(whole.wanted, return_index=True)
        point = np.array([each.value if each.role == "parameter" else np.nan for each in ledger.variables], float)
        point[whole.wanted] = np.where(np.isnan(values), evidence.any_solution(evidence.errors)[0], values)
        self.point: Array = np.where(ledger.absent, np.nan, point.reshape(ledger.absent.shape))
        self._picks = sparse.csr_array((np.ones(len(places[0])), places), (len(point), len(values)))
        information = self._seen @ self._seen.T
        lengths = np.sqrt(information.diagonal())
        alike = np.abs(information) > LOOK_ALIKE_COSINE * np.outer(lengths, lengths) + 1e-9
        groups = ([self._setup.tags[tag] for tag in np.flatnonzero(row)] for row in alike[self._priors == FAULTY])
        self.groups = [group for group in groups if len(group) > 1]

    def spread(self, weights: sparse.csr_array) -> tuple[Array, Array]:
        """The sigmas of weighted sums of the flattened `point`, and each tag's share. NaN if they are undetermined."""
        projection, tags = self._evidence.projection, len(self._setup.tags)
        reduction, weights = projection.reduction, weights @ self._picks
        slopes, slack = weights @ sparse.csr_array(reduction.slopes()), sparse.csr_array(reduction.slack)
        loose = (abs(weights @ slack) - CANCELLED * (abs(weights) @ abs(slack)) > 0).sum(axis=1) > 0
        variances, parts = np.zeros(weights.shape[0]), np.zeros((weights.shape[0], tags))
        owners = sparse.csr_array(self._owners[:, None] == np.arange(tags), dtype=float)
        for first in range(0, len(variances), step := max(1, AT_ONCE // projection.count)):
            span = slice(first, first + step)
            roots = projection.unexplained(as_array(slopes[span]) * projection.sigmas[0])
            by_offsets = roots @ self._loadings.T @ self._covariance
            noise, lasting = (roots - by_offsets @ self._seen) ** 2, by_offsets**2 / self._priors
            variances[span] = noise.sum(axis=1) + lasting.sum(axis=1)
            parts[span] = noise[:, : len(self._owners)] @ owners + lasting
        variances[loose] = np.nan
        return np.sqrt(variances), parts / np.maximum(variances, 1e-300)[:, None]

    def kpis(self, weights: Array) -> tuple[Array, Array, Array]:
        """The KPIs of sums over the rows, whose `weights` are [sum, row, operand]: values, sigmas and shares."""
        kpis, (rows, size) = self._setup.kpis, self.point.shape
        operands = np.where(weights != 0, weights * self.point[:, kpis.places], 0.0).sum(axis=1)
        values, slopes = kpis.linearise(operands)
        sums, row, operand = weights.nonzero()
        entries = slopes[sums, :, operand] * weights[sums, row, operand, None]
        at = np.broadcast_arrays(
            sums[:, None] * len(kpis) + np.arange(len(kpis)), (row * size + kpis.places[operand])[:, None]
        )
        matrix = sparse.csr_array((entries.ravel(), (at[0].ravel(), at[1].ravel())), (values.size, rows * size))
        sigmas, shares = self.spread(matrix)
        lacking = np.isnan(values + (sigmas := sigmas.reshape(values.shape)))
        values[lacking] = sigmas[lacking] = np.nan
        return values, sigmas, shares.reshape(*values.shape, -1)

    def rows(self) -> tuple[Rows, Array | None]:
        """One for each of the record, and `Engine.shares`. The one global test, of them all, stands in the last."""
        setup, fit, read, shares = self._setup, self._fit, self._ledger.read, None
        rows, wanted = Rows.blank(len(read), setup.width, len(setup.tags), self.status), len(setup.wanted)
        rows.flags[self._missing], rows.seconds[:] = Flag.MISSING, self._seconds / len(read)
        last = np.flatnonzero(~self._left_out)[-1]
        if self.status == "ok":
            rows.values[:, :wanted], rows.sigmas[:, :wanted] = self._estimates()
            for first in range(0, len(read) if setup.kpis else 0, 50):
                each = np.eye(len(read), 50, -first).T[: len(read) - first, :, None].repeat(len(setup.kpis.places), 2)
                values, sigmas, found = self.kpis(each)
                rows.values[first : first + 50, wanted:], rows.sigmas[first : first + 50, wanted:] = values, sigmas
                shares = found[last - first] if first <= last < first + 50 else shares
            rows.residuals[read], rows.discrepancies[read] = fit.residuals[0], fit.discrepancies[0] + self._taken_off
            rows.flags[read] = np.where(self._priors[self._owners] == FAULTY, Flag.BIAS, fit.flags[0])
            rows.chi2[last], rows.dof[last] = fit.chi2[0] + self._offsets**2 @ (1 / self._priors), fit.dof[0]
            rows.objective[last], rows.iterations[last] = fit.objective[0], fit.iterations[0]
        rows.status[self._left_out], rows.values[self._left_out], rows.sigmas[self._left_out] = LEFT_OUT, np.nan, np.nan
        return rows, shares

    def _estimates(self) -> tuple[Array, Array]:
        projection, wanted = self._evidence.projection, self._setup.wanted
        moves = projection.reduction.slopes() @ ((self._loadings - self._seen) * projection.sigmas[0]).T
        variances = self._fit.sigmas[0] ** 2 + ((moves @ self._covariance) * moves).sum(axis=1)
        sigmas = np.sqrt(self._picks @ variances).reshape(self.point.shape)[:, wanted]
        values = self.point[:, wanted]
        return np.where(np.isnan(sigmas), np.nan, values), np.where(np.isnan(values), np.nan, sigmas)

    def structure(self, rows: Rows) -> Structure:
        """What no row determines, and the tags that no row checks."""
        setup, tags = self._setup, len(self._setup.tags)
        if self.status != "ok":
            return Structure(remarks=[f"The accounts have no solution: {self.status}."])
        never, unchecked = (np.asarray(np.isnan(each).all(axis=0)) for each in (rows.values, rows.residuals))
        hidden = [name for name, each in zip(setup.unmeasured_names, never[tags:], strict=False) if each]
        lost = setup.kpis.uses @ never[setup.kpis.columns] & never[len(setup.wanted) :]
        return Structure(
            unobservable=hidden,
            non_redundant=[tag for tag, each in zip(setup.tags, unchecked, strict=True) if each],
            table=[{"tag": tag} for tag in setup.tags],
            remarks=[f"Degrees of redundancy, over all the periods: {int(self._fit.dof[0]):,}."],
            undetermined=[name for name, each in zip(setup.kpis.names, lost, strict=True) if each],
        )
