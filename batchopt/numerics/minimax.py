"""Many small minimax problems at once, by coordinate ascent on their duals."""

from dataclasses import dataclass

import numpy as np

_SWEEPS = 30


@dataclass(frozen=True)
class Minimax:
    """Problems, one for each row of `picks`, which names a row of `offsets` and `normals` for each place.

    Each minimises constant + gradient·d + d·d / 2 + rent × exp(t) over d and over t up to `latest`.
    For the first `pieces` places, t is at least offset + normal·d. For the rest that is at most zero,
    or else is paid for at `price`.
    """

    constants: np.ndarray
    gradients: np.ndarray
    rents: np.ndarray
    picks: np.ndarray
    offsets: np.ndarray
    normals: np.ndarray
    pieces: int
    latest: float
    price: float

    def lowest(self, start: np.ndarray, cutoff: float, most: int, tolerance: float) -> tuple[np.ndarray, ...]:
        """The `most` problems whose minima may be below `cutoff`: their rows, lower bounds, d and t.

        `start` has a multiplier for each place.
        """
        alive, multipliers = np.arange(len(self.picks)), np.tile(start, (len(self.picks), 1))
        multipliers[np.isneginf(self.offsets[self.picks])] = 0.0
        pulls, squares = self.gradients.copy(), (self.normals**2).sum(axis=1)
        for place in np.flatnonzero(start).tolist():
            pulls += multipliers[:, place, None] * self.normals[self.picks[:, place]]
        bounds = np.full(len(alive), -np.inf)
        for sweep in range(_SWEEPS):
            picks, rents = self.picks[alive], self.rents[alive]
            total = multipliers[:, : self.pieces].sum(axis=1)
            for place, pick in enumerate(picks.T):
                normals, own = self.normals[pick], multipliers[:, place]
                excess = self.offsets[pick] - np.einsum("ij,ij->i", normals, pulls)
                if place < self.pieces:
                    total = np.maximum(total, 1e-3 * rents * np.exp(np.minimum(excess, 300.0)))
                    excess -= self._time(total, rents)
                    change = np.maximum(excess / (squares[pick] + 1 / total), -np.minimum(own, 0.8 * total))
                    total = total + change
                else:
                    change = np.minimum(np.maximum(excess / (squares[pick] + 1e-30), -own), self.price - own)
                if change.any():
                    own += change
                    pulls += change[:, None] * normals
            total = multipliers[:, : self.pieces].sum(axis=1)
            time = self._time(total, rents)
            paid = (multipliers * np.maximum(self.offsets[picks], -1e30)).sum(axis=1)
            found = (
                self.constants[alive]
                + paid
                + rents * np.exp(time)
                - total * time
                - (pulls**2).sum(axis=1) / 2
            )
            kept = np.flatnonzero(found < cutoff)
            if sweep > 1:
                kept = kept[np.argsort(found[kept], kind="stable")[: most * (8 if sweep < 6 else 2)]]
            settled = sweep > 1 and not (abs(found - bounds)[kept[:most]] > tolerance).any()
            alive, bounds, multipliers, pulls = alive[kept], found[kept], multipliers[kept], pulls[kept]
            if settled or not alive.size:
                break
        return alive[:most], bounds[:most], -pulls[:most], time[kept[:most]]

    def _time(self, total: np.ndarray, rents: np.ndarray) -> np.ndarray:
        return np.minimum(np.log(total / rents), self.latest)
