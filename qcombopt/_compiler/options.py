"""The registers that fit a user's limits, and the least that would work if none does."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._bounds.exact import check_identifiable
from .._circuits.layout import MAX_QUBITS, Layout
from .._devices.device import Device
from .._errors import InputError, TooLargeError, whole_number
from .._model import inputs
from .._model.problem import Problem
from .._runtime import single_threaded
from .._search.register import Register
from .._search.shallow import ShallowSearch
from .._spaces import qubits_for

WIDEST_SHALLOW = 7
# Where the search stops if only noise or width limits it.
DEFAULT_MAX_CX = 60
_MOST_LINKS_PER_TOOTH = 150


@dataclasses.dataclass(frozen=True)
class Limits:
    max_cx: int | None
    qubits: int | None
    cx_error: float
    device: Device | None
    effort: float
    # What a gate-level search may use, if there is any limit.
    registers: Sequence[Register] = ()
    most_cx: int = 0

    @property
    def noisy(self) -> bool:
        return self.cx_error > 0 or self.device is not None

    @property
    def any(self) -> bool:
        return self.noisy or self.max_cx is not None or self.qubits is not None


def checked_limits(
    problem: Problem,
    max_cx: int | None = None,
    qubits: int | None = None,
    cx_error: float | None = None,
    backend: Any = None,
    sensors: Sequence[int] | None = None,
    effort: float = 1.0,
) -> Limits:
    if backend is not None and cx_error is not None:
        raise InputError("give either a CX error or a backend, which has its own errors")
    if sensors is not None and backend is None:
        raise InputError("sensors names qubits of a device, so it needs a backend")
    probes = Layout(problem, 0).probes
    if sensors is not None and len(sensors) != probes:
        raise InputError(f"sensors must name {probes} physical qubits, not {len(sensors)}")
    limits = Limits(
        None if max_cx is None else whole_number("max-cx", max_cx, 0),
        None if qubits is None else whole_number("qubits", qubits, 1),
        0.0 if cx_error is None else inputs.real_number(cx_error, "cx-error", 0, 1),
        None if backend is None else Device(backend, sensors),
        inputs.real_number(effort, "effort", 0.001, 1000),
    )
    if not limits.any:
        return limits
    if problem.constraints:
        raise InputError("a gate-level design cannot keep custom constraints; use exact synthesis")
    with single_threaded():
        check_identifiable(problem)
        registers, most_cx = _usable_registers(problem, limits)
    return dataclasses.replace(limits, registers=registers, most_cx=most_cx)


def _all_registers(problem: Problem, limits: Limits, device: Device | None) -> list[Register]:
    registers = []
    for ancillas in range(WIDEST_SHALLOW):
        memory = min(ancillas, (problem.memory or 2**ancillas).bit_length() - 1)
        layout = Layout(problem, memory, ancillas - memory)
        if layout.active > WIDEST_SHALLOW or layout.width > MAX_QUBITS:
            break
        patch = None if device is None else device.patch(layout.roles)
        # d parameters need d + 1 outcomes.
        if layout.active >= qubits_for(len(problem.names) + 1) and (patch or device is None):
            registers.append(Register(layout, limits.cx_error, patch))
    return registers


def _enough_cx(problem: Problem, register: Register) -> int:
    return (
        register.fixed_cx
        + 4 * register.active
        + 2 * len(problem.names)
        + problem.uses * problem.identical_controls
    )


def _least_cx(problem: Problem, registers: Sequence[Register]) -> int | None:
    """The fewest CXs with which a random circuit was seen to identify the parameters."""
    search = ShallowSearch(problem, registers, np.random.default_rng(0), 0)
    able = [r for r in registers if search.identifies(r, _enough_cx(problem, r))]
    for cx in range(max((_enough_cx(problem, r) + 1 for r in able), default=0)):
        if any(r.fixed_cx <= cx and search.identifies(r, cx) for r in able):
            return cx
    return None


def _usable_registers(problem: Problem, limits: Limits) -> tuple[list[Register], int]:
    """(registers, the most CXs to search up to)."""
    unlimited = _all_registers(problem, limits, None)
    if not unlimited:
        raise TooLargeError(
            f"the circuit is too large for a gate-level design, whose limit is {WIDEST_SHALLOW} "
            f"qubits and {MAX_QUBITS} with environments. Use fewer uses, or a sequential strategy"
        )
    fitting = unlimited if limits.device is None else _all_registers(problem, limits, limits.device)
    fitting = [register for register in fitting if register.width <= (limits.qubits or MAX_QUBITS)]
    # Unless asked for, wide registers are not worth the time they take.
    ancillas = 4 if limits.qubits else 3 if (limits.max_cx or 0) > 30 else 2
    registers = fitting[:2] + [r for r in fitting[2:] if r.inner - r.layout.probes <= ancillas]
    if not registers or (least := _least_cx(problem, registers)) is None:
        raise _too_narrow(problem, limits, unlimited)
    if limits.max_cx is not None and limits.max_cx < least:
        fixed = min(register.fixed_cx for register in registers)
        raise InputError(
            f"a budget of {limits.max_cx} CX is too small to identify {', '.join(problem.names)}: "
            f"the least that works is --max-cx {least}"
            + f", of which the coherent order takes {fixed}"
            * bool(fixed)
        )
    teeth, fixed = registers[0].teeth, max(register.fixed_cx for register in registers)
    default = fixed + max(DEFAULT_MAX_CX, 6 * teeth)
    most = default if limits.max_cx is None else limits.max_cx
    return registers, min(most, fixed + _MOST_LINKS_PER_TOOTH * (teeth + 1))


def _too_narrow(problem: Problem, limits: Limits, unlimited: Sequence[Register]) -> InputError:
    names = ", ".join(problem.names)
    width = next((r.width for r in unlimited if _least_cx(problem, [r]) is not None), None)
    if width is None:
        return InputError(f"no circuit on up to {unlimited[-1].width} qubits identifies {names}")
    if limits.device is None or (limits.qubits or width) < width:
        return InputError(
            f"--qubits {limits.qubits} is too few to identify {names}: the least that works is "
            f"--qubits {width}"
        )
    sensors = limits.device.sensors
    return InputError(
        f"the device {limits.device.name} is too small to identify {names}: the least that works "
        f"is {width} connected qubits" + f", with the sensors {sensors} among them" * bool(sensors)
    )
