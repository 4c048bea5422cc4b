"""The joint sampler in plain NumPy: two regimes in each chain, one break, the informative prior.

It is vectorised wherever the algorithm allows, and shares no code with the compiled sampler.
"""

import itertools

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.stats import invwishart
from statsmodels.tsa.ar_model import AutoReg

ORDER_BY, TRIES, HELD = 1, 100, 20


class Sampler:
    """One chain on `y` (periods, series), with `eras` of 0 and 1."""

    def __init__(self, y: np.ndarray, eras: np.ndarray, lags: int, seed: int) -> None:
        self.y, self.eras, self.rng = y, eras, np.random.default_rng(seed)
        self.order, self.series = lags, y.shape[1]
        self.windows = np.arange(lags, len(y))[:, None] - np.arange(lags + 1)  # t, t - 1, ...
        self.histories = np.array(list(itertools.product((0, 1), repeat=lags + 1)))
        center, scale = y.mean(axis=0), y.std(axis=0, ddof=1)
        self.prior_means = center + scale * np.array([-1, -1, 0.25, 0.25])[:, None]
        self.mean_precision = np.diag(np.tile(4 / scale**2, 4))
        fits = [AutoReg(column, lags).fit() for column in y.T]
        shocks = np.array([fit.resid.std(ddof=lags + 1) for fit in fits])
        cross = np.where(np.eye(self.series), 1, 0.5) * shocks[:, None] / shocks
        self.lag_precision = np.diag(np.kron(0.2 / np.arange(1, lags + 1), cross).ravel() ** -2)
        self.prior_scatter = np.diag(0.5 * shocks**2)
        self.weights = np.array([[[8, 2], [2, 38]], [[19, 1], [1, 19]]], dtype=float)
        self.moves = self.weights / self.weights.sum(axis=2, keepdims=True)
        self.means = self.prior_means.reshape(2, 2, -1)
        self.lags = np.zeros((2, self.series, lags * self.series))
        self.covariances = np.array([np.diag(scale**2)] * 2)
        self.s = (y[:, ORDER_BY] > np.quantile(y[:, ORDER_BY], 0.15)).astype(int)
        self.v = 1 - eras[lags:]

    def run(self, burn: int, draws: int) -> np.ndarray:
        """By draw: the means, the covariances' logged diagonals, and the staying probabilities."""
        kept = []
        for sweep in range(burn + draws):
            if sweep >= min(HELD, burn):
                self._draw_paths()
            self._draw_transitions()
            self._draw_means()
            stacked = (self.y - self.means[self.s, self.eras])[self.windows]
            self._draw_lags(stacked.reshape(len(stacked), -1))
            self._draw_covariances(stacked.reshape(len(stacked), -1))
            variances, stays = (np.diagonal(a, 0, 1, 2) for a in (self.covariances, self.moves))
            kept.append(np.r_[self.means.ravel(), np.log(variances).ravel(), stays.ravel()])
        return np.array(kept[burn:])

    def _operators(self) -> np.ndarray:
        """[I, -Phi_1, ..., -Phi_p] by regime."""
        return np.concatenate([np.array([np.eye(self.series)] * 2), -self.lags], axis=2)

    def _draw_paths(self) -> None:
        histories, (first, second), periods = self.histories, self.moves, len(self.windows)
        z = self.y[self.windows] - self.means[histories[:, None], self.eras[self.windows]]
        operators = self._operators()[histories[:, 0]]
        shocks = z.reshape(len(histories), periods, -1) @ operators.swapaxes(1, 2)
        whiteners = np.linalg.inv(np.linalg.cholesky(self.covariances))
        squares = ((shocks[:, None] @ whiteners.swapaxes(1, 2)) ** 2).sum(axis=-1)
        logs = (np.linalg.slogdet(whiteners)[1][:, None] - 0.5 * squares).reshape(-1, periods).T
        densities = np.exp(logs - logs.max(axis=1, keepdims=True))
        overlaps = (histories[:, None, :-1] == histories[None, :, 1:]).all(axis=2)
        step = np.kron(overlaps * first[histories[:, :1], histories[:, 0]], second)
        inner = first[histories[:, 1:], histories[:, :-1]].prod(axis=1)
        law = np.kron(_ergodic(first)[histories[:, -1]] * inner, _ergodic(second))
        filtered, states = np.empty_like(densities), np.empty(periods, dtype=int)
        for t in range(periods):
            law = law * densities[t]
            filtered[t] = law = law / law.sum()
            law = law @ step
        reach, uniforms = np.ones(len(step)), self.rng.random(periods)
        for t in reversed(range(periods)):
            sums = (filtered[t] * reach).cumsum()
            states[t] = sums.searchsorted(uniforms[t] * sums[-1])
            reach = step[:, states[t]]
        self.s = np.r_[histories[states[0] // 2, :0:-1], histories[states // 2, 0]]
        self.v = states % 2

    def _draw_transitions(self) -> None:
        for chain, path in enumerate((self.s, self.v)):
            counts = np.bincount(2 * path[:-1] + path[1:], minlength=4).reshape(2, 2)
            new = np.array([self.rng.dirichlet(row) for row in self.weights[chain] + counts])
            if self.rng.random() < (_ergodic(new) / _ergodic(self.moves[chain]))[path[0]]:
                self.moves[chain] = new

    def _normals(self, precision: np.ndarray, shift: np.ndarray):
        factor = np.linalg.cholesky(precision)
        mean = cho_solve((factor, True), shift, check_finite=False)
        for _ in range(TRIES):
            noise = self.rng.standard_normal(len(mean))
            yield mean + solve_triangular(factor.T, noise, check_finite=False)

    def _draw_means(self) -> None:
        whiteners = np.linalg.inv(np.linalg.cholesky(self.covariances))
        white = (whiteners @ self._operators()[:, None])[self.s[self.order :], self.v]
        cells = np.eye(4 * self.series).reshape(4, self.series, -1)
        selectors = cells[(2 * self.s + self.eras)[self.windows]]
        x = (white @ selectors.reshape(len(white), white.shape[2], -1)).reshape(-1, 4 * self.series)
        target = (white @ self.y[self.windows].reshape(len(white), -1, 1)).ravel()
        shift = self.mean_precision @ self.prior_means.ravel() + x.T @ target
        for draw in self._normals(self.mean_precision + x.T @ x, shift):
            means = draw.reshape(2, 2, -1)
            if (means[0, :, ORDER_BY] < means[1, :, ORDER_BY]).all():
                self.means = means
                return

    def _draw_lags(self, stacked: np.ndarray) -> None:
        n, inverses = self.series, np.linalg.inv(self.covariances)
        for a in range(2):
            precision, shift = self.lag_precision.copy(), np.zeros(len(self.lag_precision))
            for b in range(2):
                rows = stacked[(self.s[self.order :] == a) & (self.v == b)]
                precision += np.kron(inverses[b], rows[:, n:].T @ rows[:, n:])
                shift += (inverses[b] @ rows[:, :n].T @ rows[:, n:]).ravel()
            companion = np.eye(n * self.order, k=-n)
            for draw in self._normals(precision, shift):
                companion[:n] = draw.reshape(n, -1)
                if np.abs(np.linalg.eigvals(companion)).max() < 1:
                    self.lags[a] = companion[:n]
                    break

    def _draw_covariances(self, stacked: np.ndarray) -> None:
        shocks = (self._operators()[self.s[self.order :]] @ stacked[:, :, None])[:, :, 0]
        for b in range(2):
            own = shocks[self.v == b]
            scatter, degrees = self.prior_scatter + own.T @ own, self.series + 2 + len(own)
            self.covariances[b] = invwishart.rvs(degrees, scatter, random_state=self.rng)
        if np.diff(np.linalg.det(self.covariances))[0] < 0:
            self.covariances, self.v = self.covariances[::-1].copy(), 1 - self.v
            self.moves[1] = self.moves[1, ::-1, ::-1].copy()


def _ergodic(transitions: np.ndarray) -> np.ndarray:
    entering = np.array([transitions[1, 0], transitions[0, 1]])
    return entering / entering.sum()
