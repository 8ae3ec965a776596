"""Compiling any traced function and running it over arrays."""

import ctypes

import numpy as np

from mcfilter.compiler.native import aligned_zeros, compile_stage, padded
from mcfilter.compiler.stage import WIDTH, Buffer, Stage


def on_lanes(function, *arrays):
    """`function` maps a vector of traced inputs to a list of outputs. Values keep their bits both ways."""
    stage = Stage(source=Buffer.of_lanes(len(arrays)))
    outputs = list(function(stage.read("source", range(len(arrays)))))
    stage.buffers["target"] = Buffer.of_lanes(len(outputs))
    stage.write("target", 0, outputs)
    native, count = compile_stage(stage), len(arrays[0])
    inputs = np.zeros((len(arrays), padded(count)))
    inputs[:, :count] = arrays
    source = np.ascontiguousarray(inputs.reshape(len(arrays), -1, WIDTH).swapaxes(0, 1))
    target, clock, work = np.zeros((len(source), len(outputs), WIDTH)), aligned_zeros(8), native.new_workspace(count)
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 7)(native.address)
    call(*(each.ctypes.data for each in (clock, clock, clock, source, target, work)), count)
    return target.swapaxes(0, 1).reshape(len(outputs), -1)[:, :count]
