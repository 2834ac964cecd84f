"""Where compiled programs run, and at what precision. Nothing here outlasts a call."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial, update_wrapper
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from noisecorr.process import QUICK_COMPILE, THOROUGH_COMPILE, MappingGuard
from noisecorr.program_cache import keeping_programs

MIN_VALUES_FOR_THREADS = 2_000_000
MAX_THREADS = 4  # each holds its own working arrays

Report = Callable[[int, int], None]  # called with the steps done and the steps planned


def find_device(device: Any = None) -> Any:
    """A JAX device, from one, from a name such as "gpu" or "cpu:1", or from None for JAX's default."""
    if device is None:
        device = jax.default_device.value or jax.devices()[0]
    if isinstance(device, jax.Device):
        return device
    platform, _, number = str(device).lower().partition(":")
    try:
        return jax.devices(platform or "none")[int(number or 0)]
    except (RuntimeError, IndexError, ValueError):
        here = ", ".join(f"{d.platform}:{d.id}" for d in dict.fromkeys([*jax.devices(), *jax.devices("cpu")]))
        advice = " For an NVIDIA GPU, install noisecorr's `cuda` extra." if platform in ("gpu", "cuda") else ""
        raise ValueError(f"There is no device {device!r}. JAX finds {here}.{advice}") from None


def blas_threads_for(values: int) -> AbstractContextManager:
    """On small arrays NumPy's threads gain nothing, and they wait by spinning, which starves other work."""
    return threadpool_limits(1, "blas") if values < MIN_VALUES_FOR_THREADS else nullcontext()


@contextmanager
def running_on(device: Any, *, double: bool) -> Iterator[None]:
    """JAX's settings as the package needs them, whatever the user has chosen for their own code."""
    with (
        jax.default_device(find_device(device)),
        jax.enable_x64(double),
        jax.default_matmul_precision("highest"),  # a GPU would otherwise round products to TF32's three digits
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.debug_nans(False),  # NaN marks what was not observed
        jax.debug_infs(False),
        jax.debug_key_reuse(False),
        jax.legacy_prng_key("allow"),
        jax.default_prng_impl("threefry2x32"),  # with the next, so that a seed always means the same
        jax.threefry_partitionable(True),
        keeping_programs(),
    ):
        yield


def with_current_settings(function: Callable) -> Callable:
    """`function` for another thread, which would not otherwise know the device and the precision."""
    device, double = find_device(), jax.enable_x64.value

    def run(*arguments: Any) -> Any:
        with running_on(device, double=double):
            return function(*arguments)

    return run


def in_threads(function: Callable, items: Iterable, max_threads: int = MAX_THREADS) -> Iterator:
    """`map` on several cores. Few items are taken ahead of their turn, so that memory stays bounded."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(cores, max_threads, MAX_THREADS)
    if threads <= 1:
        yield from map(function, items)
        return
    task = with_current_settings(function)
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future] = deque()
        for item in items:
            running.append(pool.submit(task, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def program(function: Callable, static: int = 1, *, thorough: bool = False) -> Callable:
    """`function` compiled for the current device, once for each value of its first `static` arguments."""
    _guard.make_room()
    return _jitted(function, static, find_device().platform, thorough)


@cache
def _jitted(function: Callable, static: int, platform: str, thorough: bool) -> Callable:
    options = _known_options() if platform == "cpu" else {}
    if thorough:
        options = {name: THOROUGH_COMPILE.get(name, value) for name, value in options.items()}
    # JAX keeps its programs for as long as the function lives, so it gets a copy that `cache_clear` can drop.
    own = update_wrapper(partial(function), function)
    return jax.jit(own, static_argnums=range(static), compiler_options=options or None)


_guard = MappingGuard(_jitted.cache_clear)


@cache
def _known_options() -> dict[str, Any]:
    """XLA's options are not a stable interface, so those that this version refuses are left out."""

    def accepted(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: None).lower().compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if accepted(QUICK_COMPILE):
        return QUICK_COMPILE
    return {name: value for name, value in QUICK_COMPILE.items() if accepted({name: value})}
