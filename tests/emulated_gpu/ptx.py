"""Reads a PTX module that has one kernel, whose functions are all inlined."""

import re
from dataclasses import dataclass

_VARIABLE = re.compile(r"\.(local|const|global|shared)\s+\.align\s+\d+\s+\.b8\s+([\w$]+)\[(\d+)\]\s*(?:=\s*\{(.*?)\})?")


@dataclass(frozen=True)
class Instruction:
    """`@%p1 ld.global.f32 %f1, [%rd2+4]` has a guard, the operation ld, two modifiers and two operands."""

    text: str
    guard: str | None
    operation: str
    modifiers: tuple[str, ...]
    operands: tuple[str, ...]

    @property
    def type(self):
        return self.modifiers[-1]

    def has(self, *modifiers):
        return any(modifier in self.modifiers for modifier in modifiers)


@dataclass(frozen=True)
class Variable:
    """An array of bytes: a thread's own if its space is `local`, and otherwise a table of constants."""

    space: str
    name: str
    size: int
    values: str


@dataclass(frozen=True)
class Kernel:
    parameters: list[str]
    variables: list[Variable]
    body: list[Instruction | str]  # a string is a label


def parse(ptx):
    """Returns the module's kernel."""
    ptx = re.sub(r"//.*", "", ptx)
    entry = re.search(r"\.entry\s+[\w$]+\s*\(([^)]*)\)[^{]*\{(.*?)^\}", ptx, re.S | re.M)
    body = []
    for statement in re.sub(r"^\s*([\w$]+):", r"\1:;", entry[2], flags=re.M).split(";"):
        statement = statement.lstrip("{} \t\n")  # braces here only limit the scope of a register's name
        if statement.endswith(":"):
            body.append(statement[:-1])
        elif statement and not statement.startswith("."):
            body.append(_instruction(" ".join(statement.split())))
    return Kernel(
        parameters=[declaration.split()[-1] for declaration in entry[1].split(",")],
        variables=[Variable(space, name, int(size), values) for space, name, size, values in _VARIABLE.findall(ptx)],
        body=body,
    )


def items(operand):
    """Returns the registers of a vector such as `{%f1, %f2}`, or the operand alone."""
    return [item.strip() for item in operand.strip("{}").split(",")]


def _instruction(text):
    guard, opcode, rest = re.fullmatch(r"(?:@(\S+) )?([\w.:]+) ?(.*)", text).groups()
    operation, *modifiers = opcode.split(".")
    operands = [operand.strip() for operand in re.findall(r"\s*\{[^}]*\}|[^,]+", rest)]
    return Instruction(text, guard, operation, tuple(modifiers), tuple(operands))
