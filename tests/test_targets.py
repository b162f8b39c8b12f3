"""Every kind of kernel, compiled for other computers, needs nothing that they cannot supply.

A call to a function that is not there passes the compiler, and crashes the process that loads it.
"""

import struct
from functools import partial
from pathlib import Path

import llvmlite.binding as llvm
import pytest

import stoichrisk as sr
from stoichrisk.compiler import elementary
from stoichrisk.compiler.machine import Library, object_code
from stoichrisk.compiler.program import Program
from stoichrisk.deterministic.integrate import delay_stepper, dormand_prince
from stoichrisk.deterministic.steady import field
from stoichrisk.model import breaks
from stoichrisk.stochastic import between_steps, cohorts
from stoichrisk.stochastic.agents import kernel as agents
from stoichrisk.stochastic.agents.design import Design
from stoichrisk.stochastic.kernels import build
from stoichrisk.stochastic.kernels.layout import Layout
from stoichrisk.stochastic.master import transient
from stoichrisk.stochastic.patches import coupling
from stoichrisk.stochastic.splitting import scores
from stoichrisk.stochastic.watched import Watched
from tests.microcosms import BIRTH_DEATH, microcosm

# The triple as llvmlite loads it (ELF, even on Windows), and the processor.
TARGETS = {
    "Windows": ("x86_64-pc-windows-msvc-elf", "haswell"),
    "Apple silicon": ("arm64-apple-darwin", "apple-m1"),
    "ARM Linux": ("aarch64-unknown-linux-gnu", "neoverse-n1"),
}
SUPPLIED = {"Windows": {"__chkstk"}}  # the system's own probe of a large stack frame

SEASONAL = sr.define_model(
    "seasonal",
    parameters={"death": 0.5},
    pools={"n": {"role": "grazer", "mass": 1.0, "start": 10.0}},
    flows=[{"name": "death", "rate": "max(death, sin(t)) * n", "changes": {"n": -1}}],
)


def layout(scheme, model=BIRTH_DEATH, **features):
    return Layout(microcosm(model).process, scheme, **features)


def sampler(*arguments, **features):
    Library(build.record(layout(*arguments, **features)))


def coupled():
    patch = layout("leap", tallied=("n",))
    return coupling.Coupling(layout("leap"), patch, ("n",), Watched(("n",)))


def functions():
    program = Program(8)
    with program.function("f", 1) as (numbers,):
        for name in ("sqrt", "floor", "ceil", "exp", "log", "sin", "cos"):
            numbers[0] = getattr(elementary, name)(numbers.lanes(0))
            numbers[8] = getattr(elementary, name)(numbers[8])
    Library(program)


KINDS = {
    "functions": functions,
    "gillespie": partial(sampler, "gillespie"),
    "exact": partial(sampler, "exact", SEASONAL, stiff=True, breaks=True),
    "leap": partial(sampler, "leap", fluctuating=("death",), struck=("n",)),
    "compacted leap": partial(sampler, "leap", single=True, numerous=()),
    "langevin": partial(sampler, "langevin"),
    "flow": partial(sampler, "flow"),
    "generations": partial(sampler, "generations"),
    "rates": partial(sampler, "rates"),
    "between steps": between_steps._compiled.__wrapped__,
    "patches": lambda: Library(coupling.record(coupled())),
    "agents": lambda: agents.Kernel(Design(BIRTH_DEATH, ("n",), (), False, False, ()), False),
    "splitting": lambda: Library(build.record(layout("flow"), scores._look_ahead)),
    "master": lambda: transient._kernel.__wrapped__(2),
    "ODE": lambda: dormand_prince._compile.__wrapped__(SEASONAL),
    "delay": lambda: delay_stepper._compile.__wrapped__(sr.models("stage_delay")),
    "cohorts": lambda: cohorts._compiled.__wrapped__(True),
    "equilibria": lambda: field.Field(BIRTH_DEATH),
    "breaks": lambda: breaks._Formulas(SEASONAL),
}


class Recorded(Exception):
    """Carries a program out of the code that was about to compile it."""


def recorded(kind, monkeypatch):
    def intercept(self, program):
        raise Recorded(program)

    monkeypatch.setattr(Library, "__init__", intercept)
    with pytest.raises(Recorded) as caught:
        KINDS[kind]()
    return caught.value.args[0].text()


def undefined_symbols(text, triple, cpu):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, opt=2, jit=True)
    code = object_code(text, target)
    symbols = _elf_symbols(code) if code.startswith(b"\x7fELF") else _mach_o_symbols(code)
    return {code[at : code.index(0, at)].decode() for at, section in symbols if not section} - {""}


def _elf_symbols(code):
    """Where each symbol's name starts, and its section, which is 0 if it is undefined."""
    first, count = struct.unpack_from("<Q12xH", code, 40)
    sections = list(struct.iter_unpack("<4xI16xQQI20x", code[first : first + 64 * count]))
    ((_, start, size, link),) = (section for section in sections if section[0] == 2)  # SHT_SYMTAB
    table = struct.iter_unpack("<I2xH16x", code[start : start + size])
    return [(sections[link][1] + name, section) for name, section in table]


def _mach_o_symbols(code):
    place = 32
    while (command := struct.unpack_from("<6I", code, place))[0] != 2:  # LC_SYMTAB
        place += command[1]
    _, _, start, count, names, _ = command
    table = struct.iter_unpack("<IxB10x", code[start : start + 16 * count])
    return [(names + name, section) for name, section in table]


@pytest.mark.parametrize("kind", KINDS)
def test_a_kernel_has_no_undefined_symbol(kind, monkeypatch):
    text = recorded(kind, monkeypatch)
    missing = {
        name: undefined_symbols(text, *target) - SUPPLIED.get(name, set())
        for name, target in TARGETS.items()
    }
    assert missing == {name: set() for name in TARGETS}


@pytest.mark.parametrize("name", TARGETS)
def test_a_call_into_the_c_library_would_be_found(name):
    program = Program()
    with program.function("f", 1) as (numbers,):
        numbers[0] = numbers[0].intrinsic("sin")
    assert undefined_symbols(program.text(), *TARGETS[name]) in ({"sin"}, {"_sin"})


def test_every_module_that_compiles_is_among_the_kinds():
    paths = Path(sr.__file__).parent.rglob("*.py")
    compiling = {path for path in paths if "Library(" in path.read_text("utf-8")}
    covered = (between_steps, build, coupling, agents, transient, dormand_prince, field, breaks)
    covered += (delay_stepper, cohorts)
    assert compiling == {Path(module.__file__) for module in covered}
