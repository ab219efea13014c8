"""Whether a gain stabilizes all that the data allow, if the model holds.

The gain is closed around fresh draws of A and B. The doubt about the noise enters as a shift of
each draw's spectral radius. The draws are spread wider than the standard errors say, because the
gain was chosen to look good on these very data, and because least squares makes slow modes look
faster than they are. docs/robust.md has the rates that this gives.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from mnlqr_cli.estimation.estimate import Estimate
from mnlqr_cli.model.linalg import Array, apply, diagonal, eigh, inner, is_positive_definite
from mnlqr_cli.model.loops import Loops
from mnlqr_cli.model.plants import Frame, Plants
from mnlqr_cli.model.svec import svec, unsvec

STREAM = 2


class Scrutiny:
    """The gains K (S, m, N) on an estimate, whose frame may have grown by a controller's state."""

    def __init__(self, estimate: Estimate, frame: Frame, K: Array, unseen: float = np.inf) -> None:
        """Where the data show no multiplicative noise, B may vary by the variance `unseen`."""
        self._unseen = unseen
        self.estimate, self.frame, self.K = estimate, frame, K
        self.fitted = replace(estimate.plants, frame=frame)
        self._loops = loops = Loops(self.fitted, K)
        self.is_stable = loops.stable[:, 0]
        self._visits = loops.covariance(estimate.disturbance(frame))
        # Each state counts by how far it moves. That is the same for any cost and any units.
        sizes = diagonal(self._visits)
        self._P = loops.value(np.eye(frame.N) / (sizes + 1e-300)[..., None])

    def draws(self, count: int, spread: float, noise_spread: float) -> Plants:
        """With the doubt about the noise in their scales."""
        draws = replace(self.estimate.draws(count, STREAM, spread), frame=self.frame)
        if noise_spread == 0:
            return draws
        bias, error, least, most = (value[:, None] for value in self._noise_doubt())
        levels = np.random.default_rng(STREAM).permutation(count) + 0.5
        shift = np.clip(bias + noise_spread * error * ndtri(levels / count), least, most)
        return replace(draws, scale=1 - np.where(self.is_stable[:, None], shift, 0))

    def unstable_share(self, draws: Plants) -> Array:
        draws = replace(draws, scale=draws.scale.clip(min=1e-300))
        # The best fit's Lyapunov function settles most draws at a fraction of the cost.
        stable = is_positive_definite(Loops(draws, self.K).decrease(self._P))
        stable &= self.is_stable[:, None]
        if (doubtful := ~stable & self.is_stable[:, None]).any():
            gains = self.K[np.nonzero(doubtful)[0]]
            stable[doubtful] = Loops(draws.singly(doubtful), gains).stable[:, 0]
        return np.asarray(1 - stable.mean(axis=-1))

    def _noise_doubt(self) -> tuple[Array, Array, Array, Array]:
        """The bias, standard error and bounds of the noise's part of the spectral radius.

        To first order that part is tr(P noise(Z)) / tr(PX), along the loop's slowest mode.
        """
        estimate, n = self.estimate, self.frame.n
        X = self._loops.covariance(self._visits)
        P = self._loops.value(self._P)
        Z = self._loops.regressors(X) / inner(P, X)[..., None, None]
        P_xx = P[:, 0, :n, :n]
        bias, error = (value[:, 0] for value in estimate.doubt(P_xx, Z))
        fitted = inner(P_xx, unsvec(apply(self.fitted.noise, svec(Z)))[:, 0])
        # At worst all of the residual is multiplicative, and grows as fast as z can.
        white = estimate.squares.z_white
        growth = eigh(white @ Z[:, 0] @ white.mT)[0][:, -1]
        count, d = estimate.squares.count, estimate.squares.d
        most = growth * inner(P_xx, estimate.residual_covariance) * (count + 4 * d) / (count - d)
        scarcity = 1 + 3 * np.sqrt(d / count)  # Few squares tend to understate their own scatter.
        if np.isfinite(self._unseen):
            most = np.where(fitted > 0, most, np.minimum(most, self._most_unseen(P_xx, Z)))
        return bias, scarcity * error, -fitted, most - fitted

    def _most_unseen(self, P: Array, Z: Array) -> Array:
        """The data bound the noise under the gain that they ran with; `unseen` bounds the rest."""
        squares, m = self.estimate.squares, self.frame.m
        logged = (squares.z_root[..., :-m] @ squares.z_white[..., :-m, :])[:, None]
        bias, error = self.estimate.doubt(P, logged @ Z @ logged.mT)
        change = self.fitted.F @ (np.eye(squares.d) - logged)
        rest = self._unseen * inner(P[:, None], change @ Z @ change.mT)
        return np.asarray(bias + 4 * error + rest)[:, 0].clip(min=0)
