"""Rigs with delay, sensor noise or hidden states: their logs, and exact costs of controllers.

x₊ = Ax + (1 + v) B u(t − delay) + w is logged as y = Cx + e and u. A step costs (Cx)ᵀQ(Cx) + u².
Nothing here uses the package's own equations.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_are

from mnlqr_cli import Controller

SETTLING = 200


@dataclass(frozen=True)
class Rig:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    Q: np.ndarray
    variance: float  # of v
    w: np.ndarray  # deviations
    logged_under: Controller
    e: np.ndarray | float = 0.0
    delay: int = 0
    excitation: str = "gaussian"
    size: float = 0.5

    def logs(self, rng, count, T=5000):
        """y (count, T + 1, ·) and u (count, T, 1)."""
        steps, under = SETTLING + T + 1, self.logged_under
        hold = {"gaussian": 1, "prbs": 3, "steps": 100}[self.excitation]
        u = rng.normal(size=(steps, count, 1))[np.arange(steps) // hold]
        u = self.size * (np.sign(u) if self.excitation == "prbs" else u)
        x, c, y = np.zeros((count, len(self.A))), np.zeros((count, under.order)), []
        for t in range(steps):
            y.append(x @ self.C.T + self.e * rng.normal(size=(count, len(self.C))))
            u[t] += c @ under.C.T + y[t] @ under.D.T
            acting = u[t - self.delay] * (t >= self.delay)
            acting = acting * (1 + np.sqrt(self.variance) * rng.normal(size=(count, 1)))
            c = c @ under.A.T + y[t] @ under.B.T
            x = x @ self.A.T + acting @ self.B.T + self.w * rng.normal(size=x.shape)
        return np.array(y)[SETTLING:].swapaxes(0, 1), u[SETTLING:-1].swapaxes(0, 1)

    def delayed(self):
        """A, B and C with the inputs under way as more states, and the noise's [A, B]."""
        n, size = len(self.A), len(self.A) + self.delay
        whole = np.eye(size + 1)
        line = whole[[-1, *range(n, size)]]
        mode = np.vstack([self.B @ line[-1:], 0 * line[:-1]])
        F = np.vstack([self.A @ whole[:n], line[:-1]]) + mode
        return F[:, :-1], F[:, -1:], self.C @ whole[:n, :-1], np.sqrt(self.variance) * mode

    def cost(self, controller):
        """The mean cost of a step, or inf."""
        (A, B, C, mode), k, outputs = self.delayed(), controller.order, len(self.C)
        n, size = len(A), len(A) + k
        state = np.eye(size + outputs)  # rows of the plant's state, the controller's, and e
        y = C @ state[:n] + state[size:]
        u = controller.C @ state[n:size] + controller.D @ y
        mean = np.vstack([A @ state[:n] + B @ u, controller.A @ state[n:size] + controller.B @ y])
        noise = np.pad(mode @ np.vstack([state[:n], u]), ((0, k), (0, 0)))
        sensor = np.diag(np.broadcast_to(self.e, outputs) ** 2)
        operator = sum(np.kron(M[:, :size], M[:, :size]) for M in (mean, noise))
        if np.abs(np.linalg.eigvals(operator)).max() >= 1:
            return np.inf
        drive = np.diag(np.pad(self.w**2, (0, size - len(self.w))))
        drive = drive + sum(M[:, size:] @ sensor @ M[:, size:].T for M in (mean, noise))
        X = np.linalg.solve(np.eye(size**2) - operator, drive.ravel()).reshape(size, size)
        weight = state[:n].T @ C.T @ self.Q @ C @ state[:n] + u.T @ u
        return np.trace(weight @ block_diag(X, sensor))

    def reference(self):
        """LQR with a Kalman filter on the true mean; where that is unstable, the true optimum."""
        (A, B, C, mode), n = self.delayed(), len(self.A) + self.delay
        Q, E = C.T @ self.Q @ C, np.diag(np.broadcast_to(self.e, len(C)) ** 2 + 1e-14)
        X = solve_discrete_are(A.T, C.T, np.diag(np.pad(self.w**2, (0, self.delay))), E)
        L, P = X @ C.T @ np.linalg.inv(C @ X @ C.T + E), Q
        for noise in (0, mode):
            for _ in range(3000):
                Theta = block_diag(Q, 1) + np.hstack([A, B]).T @ P @ np.hstack([A, B])
                Theta = Theta + (noise.T @ P @ noise if noise is mode else 0)
                K = -Theta[n:, :n] / Theta[n, n]
                P = Theta[:n, :n] + Theta[:n, n:] @ K
                P = (P + P.T) / 2
            loop, kept = A + B @ K, np.eye(n) - L @ C
            controller = Controller(loop @ kept, loop @ L, K @ kept, K @ L)
            if np.isfinite(self.cost(controller)):
                break
        return controller


def sampled(A, B, dt=0.02):
    n = len(A)
    both = expm(dt * np.block([[np.array(A), np.array(B)[:, None]], [np.zeros((1, n + 1))]]))
    return both[:n, :n], both[:n, n:]


def static(*K):
    return Controller.static(np.array([K]))


MOTOR = Rig(
    *sampled([[0, 1], [0, -4]], [0, 20]),
    np.eye(2),
    np.diag([10, 0.1]),
    0.05,
    np.array([0.004, 0.01]),
    static(-0.303, -0.2),
)
CART = Rig(
    *sampled(
        [[0, 1, 0, 0], [0, -0.1818, 2.673, 0], [0, 0, 0, 1], [0, -0.4545, 31.18, 0]],
        [0, 1.818, 0, 4.545],
    ),
    np.eye(4),
    np.diag([10, 1, 10, 1]),
    0.02,
    np.array([0.43, 0.24, 0.04, 0.14]) / 43,
    static(0.28, 0.8622, -15.56, -2.862),
)
CART_SENSOR = np.array([0.043, 0.024, 0.004, 0.014])
OBSERVER = Controller(
    np.array(
        [
            [0.00360698, 0.020255, 0.0406825, -0.00101461],
            [-0.312412, 1.02549, 2.08273, -0.101244],
            [0.000755421, 0.000638033, 0.322424, 0.0174941],
            [0.00478699, 0.0638315, -2.19511, 0.751383],
        ]
    ),
    np.array(
        [
            [0.996495, -0.0457226],
            [0.322611, -2.58651],
            [-0.000500128, 0.669874],
            [0.0207536, 1.42491],
        ]
    ),
    np.array([[-0.334075, 0.800148, 3.44153, -2.7999]]),
    np.array([[0.614662, -18.7698]]),
)
RIGS = {
    "motor": MOTOR,
    "motor_binary": replace(MOTOR, excitation="prbs"),
    "motor_delay": replace(MOTOR, delay=1),
    "motor_delay_sensor": replace(MOTOR, delay=3, e=np.array([0.008, 0.02])),
    "motor_poor_sensor": replace(MOTOR, e=np.array([0.048, 0.12])),
    "motor_angle_only": replace(
        MOTOR,
        C=np.eye(1, 2),
        Q=10 * np.eye(1),
        e=0.002,
        logged_under=static(-0.3),
        excitation="steps",
    ),
    "cart": CART,
    "cart_sensor_5": replace(CART, e=CART_SENSOR / 2),
    "cart_sensor_10": replace(CART, e=CART_SENSOR),
    "cart_delay": replace(CART, delay=1),
    "cart_encoders": replace(
        CART, C=np.eye(4)[::2], Q=10 * np.eye(2), e=0.001, logged_under=OBSERVER
    ),
    "lossy_link": Rig(
        1.1 * np.eye(1),
        np.eye(1),
        np.eye(1),
        100 * np.eye(1),
        1.0,
        np.array([0.1]),
        static(-0.2),
        delay=1,
        size=0.3,
    ),
}
