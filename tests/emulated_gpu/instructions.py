"""Gives the C of each PTX instruction, after NVIDIA's "Parallel Thread Execution ISA".

An instruction or a modifier that is not listed here raises NotImplementedError, so nothing is guessed. An approximate
instruction, such as ex2.approx, gives the correctly rounded value.
"""

import re

from tests.emulated_gpu.ptx import items

_RULES = {}
_TYPE = re.compile(r"[bsu](8|16|32|64)|f32|f64|pred")
_SPECIAL_REGISTER = re.compile(r"%(n?tid|n?ctaid)\.([xyz])")
_SYMBOLS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_ORDERS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ORDERS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_UNORDERED = ("equ", "neu", "ltu", "leu", "gtu", "geu")  # these hold too if either side is NaN
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_DIRECTIONS = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
_FUNCTIONS = {"sqrt": "sqrt", "rsqrt": "1 / sqrt", "rcp": "1 / ", "ex2": "exp2", "lg2": "log2"}
_FUNCTIONS |= {"sin": "sin", "cos": "cos", "tanh": "tanh"}
_MEMORY = ("global", "local", "const", "nc", "volatile", "v2", "v4")


def c_of(instruction, scope):
    """Returns the C statements of an instruction, but for its guard."""
    rule, known = _RULES.get(instruction.operation, (None, ()))
    if not rule or not all(each in known or _TYPE.fullmatch(each) for each in instruction.modifiers):
        raise NotImplementedError(f"the emulated GPU lacks `{instruction.text}`; add it to {__file__}")
    return rule(instruction, scope)


def c_name(name):
    """Returns the C name of a register, a variable or a label."""
    return "ptx_" + re.sub(r"\W", "_", name)


class Scope:
    """Gives the C of a kernel's operands, and collects the registers that they name."""

    def __init__(self, kernel):
        self.parameters = kernel.parameters
        self.variables = [variable.name for variable in kernel.variables]
        self.registers = set()

    def bits(self, operand):
        """Returns the operand as 64 raw bits."""
        if special := _SPECIAL_REGISTER.fullmatch(operand):
            return f"place->{special[1]}[{'xyz'.index(special[2])}]"
        if re.fullmatch(r"0[fFdD][0-9A-Fa-f]{8,16}", operand):
            return f"0x{operand[2:]}ULL"
        if re.match(r"-?\d", operand):
            return f"{int(operand.rstrip('U'), 0) % 2**64}ULL"
        if operand.startswith("!"):
            return f"!{self.bits(operand[1:])}"
        if operand in self.variables:
            return f"(uint64_t){c_name(operand)}"
        if not re.fullmatch(r"%[a-z]+\d+|%(SPL?|temp\w*)|\w{1,16}", operand):
            raise NotImplementedError(f"the emulated GPU lacks the operand `{operand}`")
        self.registers.add(c_name(operand))
        return c_name(operand)

    def read(self, operand, kind):
        """Returns the operand as a value of this PTX type."""
        return f"as_{kind}({self.bits(operand)})" if _is_float(kind) else f"(({_c_type(kind)}){self.bits(operand)})"

    def write(self, register, kind, value):
        """Returns the statement that sets a register to a value of this PTX type."""
        conversion = f"bits_of_{kind}" if _is_float(kind) else f"({_c_type(kind)})"
        return f"{self.bits(register)} = {conversion}({value});"

    def sources(self, instruction):
        """Returns every operand after the first, as a value of the instruction's type."""
        values = [self.read(operand, instruction.type) for operand in instruction.operands[1:]]
        return [f"flushed({value})" for value in values] if _flushes(instruction) else values

    def result(self, instruction, value):
        """Returns the statement that sets the instruction's first operand."""
        value = f"flushed({value})" if _flushes(instruction) else value
        return self.write(instruction.operands[0], instruction.type, value)

    def access(self, operand, size, *counters):
        """Returns statements that set `address` and check it. The counters count device memory, not a thread's own."""
        base, _, offset = operand.strip("[]").partition("+")
        in_a_variable = " || ".join(f"IN_VARIABLE({c_name(name)}, address, {size})" for name in self.variables) or "0"
        counting = "".join(f"{counter} += {size}; " for counter in counters)
        return (
            f"uint64_t address = {self.bits(base)} + {self.bits(offset or '0')}; "
            f"if (address % {size}) REFUSE(address, {size}) "
            f"if (!({in_a_variable})) {{ if (!IN_AN_ARRAY(address, {size})) REFUSE(address, {size}) {counting}}} "
        )


def _is_float(kind):
    return kind in ("f32", "f64")


def _flushes(instruction):
    return instruction.has("ftz") and instruction.type == "f32"


def _width(kind):
    return int(kind[1:])


def _c_type(kind):
    named = {"f32": "float", "f64": "double", "pred": "_Bool", "s128": "__int128", "u128": "unsigned __int128"}
    return named.get(kind) or f"{'int' if kind[0] == 's' else 'uint'}{_width(kind)}_t"


def _libm(function, kind):
    return function + "f" * (kind == "f32")


def _rule(*operations, knows=()):
    """Registers the rule for these operations, with the modifiers that it knows besides the types."""

    def register(rule):
        _RULES.update(dict.fromkeys(operations, (rule, knows)))
        return rule

    return register


# Control and memory.


@_rule("ret", "exit")
def _return(instruction, scope):
    return "goto finished;"


@_rule("bra", knows=["uni"])
def _branch(instruction, scope):
    return f"goto {c_name(instruction.operands[0])};"


@_rule("ld", knows=[*_MEMORY, "param"])
def _load(instruction, scope):
    targets, source = items(instruction.operands[0]), instruction.operands[1]
    kind = instruction.type.replace("f", "b")  # moving a float's bits keeps a NaN as it is
    if instruction.has("param"):
        code = f"void *address = parameters[{scope.parameters.index(source.strip('[]'))}]; "
    else:
        code = scope.access(source, len(targets) * _width(kind) // 8, "loaded")
    for i, target in enumerate(targets):
        code += scope.write(target, kind, f"(({_c_type(kind)} *)address)[{i}]")
    return code


@_rule("st", knows=_MEMORY)
def _store(instruction, scope):
    values, width = items(instruction.operands[1]), _width(instruction.type)
    code = scope.access(instruction.operands[0], len(values) * width // 8, "stored")
    return code + "".join(f"((uint{width}_t *)address)[{i}] = {scope.bits(value)};" for i, value in enumerate(values))


@_rule("atom", "red", knows=["global", "relaxed", "gpu", "add", "min", "max", "and", "or", "xor", "exch"])
def _atomic(instruction, scope):
    """Threads run one at a time, so a plain update is atomic."""
    kind = instruction.type
    *target, place, operand = instruction.operands
    value = scope.read(operand, kind)
    if instruction.has("exch"):
        updated = value
    elif instruction.has("min", "max"):
        updated = f"old {'<' if instruction.has('min') else '>'} {value} ? old : {value}"
    elif kind == "f32":
        updated = f"flushed(flushed(old) + flushed({value}))"  # in global memory, this sum drops subnormal numbers
    else:
        updated = f"old {_SYMBOLS[instruction.modifiers[-2]]} {value}"
    code = scope.access(place, _width(kind) // 8, "loaded", "stored")
    code += f"{_c_type(kind)} *cell = (void *)address, old = *cell; *cell = {updated};"
    return code + "".join(scope.write(register, kind, "old") for register in target)


# Moves and conversions.


@_rule("mov", "cvta", knows=["to", "global", "local", "const"])
def _move(instruction, scope):
    """All spaces share the host's addresses. A move may also split a register into parts, or join parts into one."""
    targets, sources = map(items, instruction.operands)
    if len(targets) == len(sources):
        return scope.write(targets[0], instruction.type.replace("f", "b"), scope.bits(sources[0]))
    width = _width(instruction.type) // max(len(targets), len(sources))
    whole = " | ".join(
        f"(uint64_t){scope.read(part, f'b{_width(instruction.type) // len(sources)}')} << {i * width}"
        for i, part in enumerate(sources)
    )
    kind = f"b{_width(instruction.type) // len(targets)}"
    parts = [scope.write(part, kind, f"whole >> {i * width}") for i, part in enumerate(targets) if part != "_"]
    return f"uint64_t whole = {whole}; {''.join(parts)}"


@_rule("cvt", knows=["rn", "ftz", "sat", *_TO_WHOLE])
def _convert(instruction, scope):
    to, kind = instruction.modifiers[-2:]
    (value,) = scope.sources(instruction)
    if rounding := _TO_WHOLE.get(instruction.modifiers[0]):
        value = f"{_libm(rounding, kind)}({value})"
    if _is_float(to):
        value = f"fmin(fmax({value}, 0), 1)" if instruction.has("sat") else value
    elif _is_float(kind) or instruction.has("sat"):
        limit = f"{'INT' if to[0] == 's' else 'UINT'}{_width(to)}"
        lowest = f"{limit}_MIN" if to[0] == "s" else "0"
        value = f"CLAMPED({_c_type(to)}, (long double){value}, {lowest}, {limit}_MAX)"
    return scope.write(instruction.operands[0], to, value)


@_rule("selp")
def _select(instruction, scope):
    target, chosen, otherwise, condition = map(scope.bits, instruction.operands)
    return f"{target} = {condition} ? {chosen} : {otherwise};"


@_rule("setp", knows=[*_ORDERS, *_UNORDERED, "nan", "num", "ftz"])
def _compare(instruction, scope):
    test = instruction.modifiers[0]
    a, b = scope.sources(instruction)
    unordered = f"isunordered({a}, {b})" if _is_float(instruction.type) else "0"
    if test in _ORDERS:
        holds = f"!{unordered} && {a} {_ORDERS[test]} {b}"
    elif test in _UNORDERED:
        holds = f"{unordered} || {a} {_ORDERS[test[:2]]} {b}"
    else:
        holds = unordered if test == "nan" else f"!{unordered}"
    return scope.write(instruction.operands[0], "pred", holds)


# Arithmetic.


@_rule("add", knows=["rn", "ftz", *_DIRECTIONS])
def _add(instruction, scope):
    if not instruction.has(*_DIRECTIONS):
        return _binary(instruction, scope)
    a, b = scope.sources(instruction)
    return scope.result(instruction, _rounded(instruction, a, "1", b))


@_rule("sub", "and", "or", "xor", knows=["rn", "ftz"])
def _binary(instruction, scope):
    return scope.result(instruction, f" {_SYMBOLS[instruction.operation]} ".join(scope.sources(instruction)))


@_rule("mul", "mad", knows=["rn", "ftz", "lo", "hi", "wide"])
def _multiply(instruction, scope):
    kind = instruction.type
    if _is_float(kind):
        return _binary(instruction, scope) if instruction.operation == "mul" else _fused(instruction, scope)
    target, a, b, *addends = instruction.operands
    wide = f"{kind[0]}{2 * _width(kind)}"
    value = f"({_c_type(wide)}){scope.read(a, kind)} * {scope.read(b, kind)}"
    if instruction.has("hi"):
        value = f"({value} >> {_width(kind)})"
    result = wide if instruction.has("wide") else kind
    return scope.write(target, result, " + ".join([value, *(scope.read(addend, result) for addend in addends)]))


@_rule("fma", knows=["rn", "ftz", *_DIRECTIONS])
def _fused(instruction, scope):
    a, b, c = scope.sources(instruction)
    if instruction.has(*_DIRECTIONS):
        return scope.result(instruction, _rounded(instruction, a, b, c))
    return scope.result(instruction, f"{_libm('fma', instruction.type)}({a}, {b}, {c})")


def _rounded(instruction, a, b, c):
    return f"ROUNDED({_c_type(instruction.type)}, {_DIRECTIONS[instruction.modifiers[0]]}, {a}, {b}, {c})"


@_rule("div", "rem", knows=["rn", "approx", "full", "ftz"])
def _divide(instruction, scope):
    if _is_float(instruction.type):
        return _binary(instruction, scope)
    a, b = scope.sources(instruction)
    return scope.result(instruction, f"{b} ? {a} {_SYMBOLS[instruction.operation]} {b} : -1")  # a GPU does not trap


@_rule(*_FUNCTIONS, knows=["rn", "approx", "ftz"])
def _function(instruction, scope):
    (value,) = scope.sources(instruction)
    return scope.result(instruction, f"{_FUNCTIONS[instruction.operation]}((double){value})")


@_rule("neg", "not", "abs", knows=["ftz"])
def _unary(instruction, scope):
    (value,) = scope.sources(instruction)
    kind = instruction.type
    forms = {
        "neg": f"-{value}",
        "not": f"!{value}" if kind == "pred" else f"~{value}",
        "abs": f"{_libm('fabs', kind)}({value})" if _is_float(kind) else f"{value} < 0 ? -{value} : {value}",
    }
    return scope.result(instruction, forms[instruction.operation])


@_rule("min", "max", knows=["ftz", "NaN"])
def _extreme(instruction, scope):
    a, b = scope.sources(instruction)
    value = f"{a} {'<' if instruction.operation == 'min' else '>'} {b} ? {a} : {b}"
    if instruction.has("NaN"):
        value = f"isunordered({a}, {b}) ? NAN : {value}"
    elif _is_float(instruction.type):
        value = f"isnan({b}) ? {a} : {value}"  # a number wins against NaN
    return scope.result(instruction, value)


@_rule("copysign")
def _copy_sign(instruction, scope):
    sign, size = scope.sources(instruction)
    return scope.result(instruction, f"{_libm('copysign', instruction.type)}({size}, {sign})")


# Bits.


@_rule("shl", "shr")
def _shift(instruction, scope):
    """Unlike C, PTX defines a shift by the whole width or more."""
    kind = instruction.type
    value, count = scope.read(instruction.operands[1], kind), scope.read(instruction.operands[2], "u32")
    emptied = f"{value} >> {_width(kind) - 1}" if kind[0] == "s" else "0"
    symbol = "<<" if instruction.operation == "shl" else ">>"
    return scope.result(instruction, f"{count} >= {_width(kind)} ? {emptied} : {value} {symbol} {count}")


@_rule("shf", knows=["l", "r", "wrap"])
def _funnel_shift(instruction, scope):
    low, high, count = scope.sources(instruction)
    both = f"((uint64_t){high} << 32 | {low})"
    shifted = f"{both} << {count} % 32 >> 32" if instruction.has("l") else f"{both} >> {count} % 32"
    return scope.result(instruction, shifted)


@_rule("bfe", "bfi", "brev", "prmt", "popc", "clz")
def _bit_function(instruction, scope):
    values, width = ", ".join(scope.sources(instruction)), _width(instruction.type)
    calls = {
        "bfe": f"extract_bits({values}, {width}, {int(instruction.type[0] == 's')})",
        "bfi": f"insert_bits({values})",
        "brev": f"reverse_bits({values}, {width})",
        "prmt": f"permute_bytes({values})",
        "popc": f"__builtin_popcountll({values})",
        "clz": f"{values} ? __builtin_clzll({values}) - {64 - width} : {width}",
    }
    return scope.result(instruction, calls[instruction.operation])
