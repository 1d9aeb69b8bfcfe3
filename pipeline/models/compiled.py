"""Runge-Kutta steps in Fortran, for the systems that ship with the package."""

from abc import abstractmethod
from ctypes import addressof, c_char, c_double, c_int, c_void_p
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from pipeline.geometry import Array
from pipeline.kernels import kernel
from pipeline.models.base import Leg, Memory
from pipeline.models.ode import OdeModel

_ARGUMENTS = c_int, c_int, c_int, c_double, c_int, c_void_p, c_void_p


def _address(array: Any) -> int:
    return addressof(c_char.from_buffer(array))  # a third of the time of `array.ctypes.data`


class CompiledModel(OdeModel):
    """`tendency` states what the kernel integrates. A subclass that changes it runs in NumPy."""

    kernel_name: ClassVar[str]

    @abstractmethod
    def kernel_parameters(self) -> tuple[float, ...]: ...

    @cached_property
    def _parameters(self) -> Array:
        return np.array([self.kernel_parameters()], np.float64)

    @cached_property
    def _compiled(self) -> bool:
        return self._defined_with_kernel("tendency")

    def _defined_with_kernel(self, method: str) -> bool:
        return "kernel_name" in vars(next(cls for cls in type(self).__mro__ if method in vars(cls)))

    @property
    def has_adjoint(self) -> bool:
        return self._compiled or not self._defined_with_kernel("jacobian")

    def forecast(self, members: Array, leg: Leg, memory: Memory) -> Array:
        if not self._compiled:
            return super().forecast(members, leg, memory)
        parameters = self._parameters
        if memory and (varied := self.for_members(memory)) is not self:
            columns = np.broadcast_arrays(*varied.kernel_parameters(), np.empty((len(members), 1)))
            parameters = np.hstack(columns[:-1], dtype=np.float64)
        return self._call("forecast", members, leg, len(parameters), parameters)

    def tangent(self, state: Array, perturbations: Array, leg: Leg) -> Array:
        if not self._compiled:
            return super().tangent(state, perturbations, leg)
        return self._call("linearised", perturbations, leg, 0, self._parameters, self._checked_copy(state))

    def adjoint(self, state: Array, sensitivities: Array, leg: Leg) -> Array:
        if not self._compiled:
            return super().adjoint(state, sensitivities, leg)
        return self._call("linearised", sensitivities, leg, 1, self._parameters, self._checked_copy(state))

    @cached_property
    def _size(self) -> int:
        return self.geometry.size

    def _checked_copy(self, rows: Array) -> Array:
        rows = np.array(rows, np.float64, order="C")
        if rows.shape[-1] != self._size or not rows.size:
            raise ValueError(f"a state of {self.name} has {self._size} values; got the shape {rows.shape}")
        return rows

    def _call(self, routine: str, rows: Array, leg: Leg, option: int, *inputs: Array) -> Array:
        rows, size = self._checked_copy(rows), self._size
        function = _kernel(self.kernel_name, routine)
        if function(
            size, rows.size // size, *self.steps(leg), option, *map(_address, inputs), _address(rows)
        ):
            raise MemoryError
        return rows


@cache
def _kernel(system: str, routine: str) -> Any:
    return kernel(f"{system}_{routine}", *_ARGUMENTS, *[c_void_p] * (routine == "linearised"))
