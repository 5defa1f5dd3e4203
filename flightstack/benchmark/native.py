"""Compiles the peers' functions with the same compiler, flags and cache as LieIPM's kernels."""

import ctypes
import os
import shlex
import shutil
from collections.abc import Sequence

import casadi as ca

from flightstack.solver import cache


def compile_functions(name: str, functions: Sequence[ca.Function]) -> ctypes.CDLL:
    generator = ca.CodeGenerator("peer")
    for function in functions:
        generator.add(function)
    return cache.load_library(name, generator.dump())


def compile_cpp(name: str, source: str, flags: Sequence[str]) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    if not shutil.which(compiler[0]):
        raise cache.CompilerError(f"no C++ compiler ({compiler[0]}); install one or set CXX")
    command = [*compiler, "-O2", "-std=c++17", "-fPIC", "-shared", "-w", *flags, "-x", "c++"]
    return cache.load_compiled_with(name, source, command)
