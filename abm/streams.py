"""Counter-based random draws.

A draw is a pure function of (seed, replication, purpose, agent, draw number). No state advances,
so both engines see the same numbers in any order, and a policy run shares its baseline's shocks.
Agents and draw numbers run from 0 to 2**32 - 1. `uniform`, `exponential` and `normal` can be
called from Python and from compiled code.
"""

import hashlib
import math

import numpy as np

from stockout.arrays import Floats
from stockout.jit import jit

__all__ = ["exponential", "generator", "normal", "stream_key", "uniform"]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MANTISSA_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


def stream_key(seed: int, replication: int, purpose: str) -> int:
    """The key of one purpose's draws.

    Parameters
    ----------
    seed, replication : int
        As given to `simulate`.
    purpose : str
        Any name, such as "arrival"; each has an independent stream.

    Returns
    -------
    int
        63 bits, so that it is an int64 inside kernels.

    Examples
    --------
    >>> from abm.streams import stream_key, uniform
    >>> key = stream_key(0, 0, "arrival")
    >>> uniform(key, 7, 0) == uniform(key, 7, 0) != uniform(key, 7, 1)
    True
    """
    digest = hashlib.blake2b(f"{seed}/{replication}/{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def generator(seed: int, replication: int, purpose: str) -> np.random.Generator:
    """A NumPy generator for draws that belong to no agent, such as an aggregate shock.

    Parameters
    ----------
    seed, replication : int
        As given to `simulate`.
    purpose : str
        Any name, such as "arrival"; each has an independent stream.

    Returns
    -------
    numpy.random.Generator
        A fresh one.
    """
    return np.random.default_rng(stream_key(seed, replication, purpose))


@jit(inline=True)
def _mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@jit(inline=True)
def uniform(key: int, agent: int, draw: int) -> float:
    """Draw a uniform number.

    Parameters
    ----------
    key : int
        From `stream_key`.
    agent : int
        The agent's number.
    draw : int
        The number of the draw; the same three arguments always give the same value.

    Returns
    -------
    float
        Strictly between 0 and 1.
    """
    counter = (np.uint64(draw) << np.uint64(32)) | np.uint64(agent)
    # The key enters twice, or every stream would be a shifted copy of every other.
    bits = _mix(_mix(counter * _GOLDEN + np.uint64(key)) ^ np.uint64(key))
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@jit(inline=True)
def log(x: float) -> float:
    """The logarithm of a positive normal number, to 2 ulp.

    Unlike a call to libm it vectorises, and gives the same bits on every platform.
    """
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _MANTISSA_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    w = z * z
    even = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    odd = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17)))
    return float(exponent) * math.log(2.0) + (2.0 * s + s * z * (even + z * odd))


@jit(inline=True)
def exponential(key: int, agent: int, draw: int) -> float:
    """Draw an exponential number.

    Parameters
    ----------
    key : int
        From `stream_key`.
    agent : int
        The agent's number.
    draw : int
        The number of the draw; the same three arguments always give the same value.

    Returns
    -------
    float
        Positive, with mean 1.
    """
    return -log(uniform(key, agent, draw))


@jit(inline=True)
def normal(key: int, agent: int, draw: int) -> float:
    """Draw a normal number, by Box and Muller's transform.

    Parameters
    ----------
    key : int
        From `stream_key`.
    agent : int
        The agent's number.
    draw : int
        The number of the draw; the same three arguments always give the same value.

    Returns
    -------
    float
        With mean 0 and variance 1.
    """
    angle = 2.0 * math.pi * uniform(~key, agent, draw)
    return math.sqrt(2.0 * exponential(key, agent, draw)) * math.cos(angle)


@jit
def uniforms(key: int, agents: int, draw: int) -> Floats:
    """Draw number `draw` of `uniform` for agents 0 to `agents` - 1."""
    values = np.empty(agents)
    for agent in range(agents):
        values[agent] = uniform(key, agent, draw)
    return values
