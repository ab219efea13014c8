"""Other people's simulators, each around an equilibrium. They need the extra `simulators`."""

import contextlib
import io
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import fsolve


@dataclass(frozen=True)
class Simulator:
    advance: Callable  # the state after (state, input, number of sampling periods)
    dt: float
    rest: np.ndarray  # the state at the equilibrium; the log holds its first entries
    rest_input: np.ndarray
    state_sizes: (
        np.ndarray
    )  # what the user tolerates of each logged state: Q is one over its square
    input_sizes: np.ndarray  # the same for R
    exploration: np.ndarray
    is_stable: bool = False  # if so, it is logged in open loop
    positions: int = 0  # if the state is that many positions, and then their rates
    resolution: float = 0.0  # of its own sensors


def simulator(advance, dt, *vectors, **rest):
    return Simulator(advance, dt, *(np.array(vector, float) for vector in vectors), **rest)


def environment(name):
    import gymnasium

    made = gymnasium.make(name).unwrapped
    made.reset(seed=0)
    return made


def pendulum():
    env = environment("Pendulum-v1")

    def advance(state, u, periods):
        env.state, env.dt = np.array(state), 0.05 * periods
        env.step(u)
        return np.array(env.state, float)

    return simulator(advance, 0.05, [0, 0], [0], [0.2, 1], [1], [0.4], positions=1)


def cartpole():
    env, order = environment("CartPole-v1"), [0, 2, 1, 3]

    def advance(state, u, periods):
        env.state, env.tau = state[order], 0.02 * periods
        env.force_mag, env.steps_beyond_terminated = float(u[0].clip(-10, 10)), None
        env.step(1)
        return np.array(env.state, float)[order]

    return simulator(advance, 0.02, [0] * 4, [0], [0.5, 0.1, 1, 1], [5], [2], positions=2)


def acrobot():
    """Hanging down, with a torque of any size at the elbow."""
    env = environment("Acrobot-v1")

    def advance(state, u, periods):
        env.state, env.dt, env.AVAIL_TORQUE = np.array(state), 0.1 * periods, [float(u[0])]
        env.step(0)
        return np.array(env.state, float)

    return simulator(advance, 0.1, [0] * 4, [0], [0.1, 0.2, 0.5, 1], [1], [0.4], positions=2)


def _mujoco(name, joints):
    """The first `joints` move; a model's further ones only mark a target."""
    import mujoco

    env = environment(name)
    period = env.model.opt.timestep

    def advance(state, u, periods):
        env.model.opt.timestep = period * periods
        env.data.qpos[:joints], env.data.qvel[:joints] = np.split(state, 2)
        env.data.ctrl[:] = u
        mujoco.mj_step(env.model, env.data, env.frame_skip)
        return np.append(env.data.qpos[:joints], env.data.qvel[:joints])

    return advance, env.dt


def _upright(advance, joints):
    """The models lean a little, so their balance is not at zero."""

    def state(angles):
        return np.concatenate([[0], angles, np.zeros(joints)])

    def rates(angles):
        return advance(state(angles), np.zeros(1), 1)[joints + 1 :]

    return state(fsolve(rates, np.zeros(joints - 1)))


def inverted_pendulum():
    advance, dt = _mujoco("InvertedPendulum-v5", 2)
    rest = _upright(advance, 2)
    return simulator(advance, dt, rest, [0], [0.3, 0.1, 1, 1], [1], [0.15], positions=2)


def double_pendulum():
    advance, dt = _mujoco("InvertedDoublePendulum-v5", 3)
    sizes, rest = [0.3, 0.1, 0.1, 1, 1, 1], _upright(advance, 3)
    return simulator(advance, dt, rest, [0], sizes, [0.3], [0.015], positions=3)


def reacher():
    advance, dt = _mujoco("Reacher-v5", 2)
    sizes, inputs = [0.2, 0.2, 2, 2], ([0.2, 0.2], [0.05, 0.05])
    return simulator(advance, dt, [0, 1, 0, 0], [0, 0], sizes, *inputs, positions=2)


def tclab():
    """Two heaters and two thermometers. The heaters' own temperatures are not logged."""
    from tclab import TCLabModel

    with contextlib.redirect_stdout(io.StringIO()):
        lab = TCLabModel(synced=False)
    lab.maxstep = 0.5

    def advance(state, u, periods):
        lab._T1, lab._T2, lab._H1, lab._H2 = state.tolist()
        lab.tlast = 0
        lab.Q1(float(u[0]))
        lab.Q2(float(u[1]))
        lab.update(5 * periods)
        return np.array([lab._T1, lab._T2, lab._H1, lab._H2])

    power = np.full(2, 45.0)
    rest = fsolve(lambda state: advance(state, power, 1) - state, np.full(4, 40.0))
    sizes = [0.5, 0.5], [20, 20], [20, 20]
    return simulator(advance, 5, rest, power, *sizes, is_stable=True, resolution=0.3223)


def dc_motor():
    import gym_electric_motor

    env = gym_electric_motor.make("Cont-SC-PermExDc-v0", visualization=()).unwrapped
    env.reset()
    motor = env.physical_system

    def advance(state, u, periods):
        motor._t, motor._tau = 0, 5e-4 * periods
        motor._converter._tau = motor._tau
        motor._ode_solver.set_initial_value(np.array(state), 0)
        motor.simulate(u)
        return np.array(motor._ode_solver.y)

    duty = np.array([0.3])
    rest = fsolve(lambda state: advance(state, duty, 1) - state, [100.0, 0.0])
    return simulator(advance, 5e-4, rest, duty, [1, 100], [0.05], [0.02], is_stable=True)


SIMULATORS = {
    make.__name__: make
    for make in (
        pendulum,
        cartpole,
        acrobot,
        inverted_pendulum,
        double_pendulum,
        reacher,
        tclab,
        dc_motor,
    )
}
