"""Translates a PTX kernel to C, instruction by instruction, with every access checked and counted."""

from tests.emulated_gpu import ptx
from tests.emulated_gpu.instructions import Scope, c_name, c_of

_TEMPLATE = """#include "runtime.h"

static void run_thread(void **parameters, const Place *place, Ledger *ledger) {{
uint64_t instructions = 0, loaded = 0, stored = 0;
{declarations}
{body}
finished:
ledger->threads++;
ledger->instructions += instructions;
ledger->loaded += loaded;
ledger->stored += stored;
if (instructions > ledger->longest) ledger->longest = instructions;
}}
"""


def translate(text):
    """Returns the C source of a library whose function `run` is a launch of the kernel."""
    kernel = ptx.parse(text)
    scope = Scope(kernel)
    body = [_statement(statement, scope) for statement in kernel.body]
    declarations = [_declaration(variable) for variable in kernel.variables]
    declarations += [f"uint64_t {register} = 0;" for register in sorted(scope.registers)]
    return _TEMPLATE.format(declarations="\n".join(declarations), body="\n".join(body))


def _declaration(variable):
    array = f"_Alignas(16) uint8_t {c_name(variable.name)}[{variable.size}]"
    if variable.space == "shared":
        raise NotImplementedError("the emulated GPU lacks shared memory")
    if variable.space == "local":
        # A GPU does not clear this memory. Here, a float that is read before it is written is NaN.
        return f"{array}; memset({c_name(variable.name)}, 0xff, {variable.size});"
    return f"static {array} = {{{variable.values}}};"


def _statement(statement, scope):
    if isinstance(statement, str):
        return f"{c_name(statement)}:;"
    # The assembler removes nearly all moves, and reads parameters as operands, so these are not counted.
    is_free = statement.operation in ("mov", "cvta") or statement.has("param")
    counting = "" if is_free else "instructions++; "
    guard = f"if ({scope.bits(statement.guard)}) " if statement.guard else ""
    return f"{counting}{guard}{{ {c_of(statement, scope)} }}"
