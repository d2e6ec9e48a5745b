"""The CUDA launcher and its cache, on the emulated GPU."""

import ast
import ctypes
import importlib
import struct
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import compile as cpu_compile
from hiersim_dist.kernels.dispatch import dispatch
from tests import emulated_gpu
from tests.emulated_gpu.device import variable

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
cuda = importlib.import_module("numba.cuda")
arguments, binaries, launcher = (
    importlib.import_module(f"hiersim_dist.kernels.cuda.{name}") for name in ("arguments", "binaries", "launcher")
)
GPU = torch.device("cuda", 0)
MATRIX = (torch.float32, 2, True)
SCALE_KINDS = (int, int, np.float32, MATRIX, MATRIX)


@cuda.jit
def scale(first, last, factor, values, out):
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        out[row, p] = factor * values[row, p]


@cuda.jit
def takes_anything(first, last, anything, out):
    out[0] = 0


@pytest.fixture
def gpu():
    with emulated_gpu.installed() as gpu, emulated_gpu.kernel_named("scale", scale):
        yield gpu


def doubled(values, out=None):
    out = torch.empty(values.shape, device=GPU) if out is None else out
    dispatch("scale", *out.shape, np.float32(2), values, out)
    return out


def parameters_received(launch, sizes):
    """Returns the bytes of each parameter, as the driver gets them from `launch()`."""
    received = []

    @ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_void_p))
    def observe(pointers):
        received.extend(ctypes.string_at(pointers[i], size) for i, size in enumerate(sizes))

    observer = variable("observer", ctypes.c_void_p)
    observer.value = ctypes.cast(observe, ctypes.c_void_p).value
    try:
        launch()
    finally:
        observer.value = None
    return received


def as_numba_takes_it(argument):
    """A tensor becomes numba's view, made from NumPy's description of the same memory."""
    if isinstance(argument, tuple):
        return tuple(map(as_numba_takes_it, argument))
    if not isinstance(argument, torch.Tensor):
        return argument
    with torch._C.DisableTorchFunction():
        return cuda.from_cuda_array_interface(argument.numpy().__array_interface__, sync=False)


def test_the_driver_gets_the_bytes_that_numbas_own_launch_gives_it():
    numbers = (True, -3, 2**63 + 5, 0.1, np.float32(0.1), np.bool_(False), np.int32(-7), np.uint32(7), np.int64(9))
    with emulated_gpu.installed(execute=False), emulated_gpu.kernel_named("anything", takes_anything):
        cube = torch.zeros(3, 4, 5, device=GPU)
        dtypes = torch.bool, torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64, torch.float64
        views = cube, cube[1], cube[:, 1], cube[1:, ::2, 1:], cube.permute(1, 0, 2)
        given = ((numbers, views, tuple(torch.zeros(2, 3, dtype=each, device=GPU) for each in dtypes)), cube[0, 0])
        kinds = arguments.flatten((0, 2, *given), 0, [])
        sizes = [struct.calcsize(code) for code in arguments.struct_codes(kinds)]
        ours = parameters_received(lambda: dispatch("anything", 2, 1, *given), sizes)
        with warnings.catch_warnings(action="ignore"):  # numba finds the grid small
            theirs = parameters_received(lambda: takes_anything[1, 1](0, 2, *as_numba_takes_it(given)), sizes)
    assert len(ours) == len(sizes) and ours == theirs
    assert takes_anything.signatures == [tuple(map(arguments.numba_type, kinds))]


def test_another_layout_of_the_parameters_is_refused(gpu, monkeypatch):
    monkeypatch.setattr(launcher, "struct_codes", lambda kinds: arguments.struct_codes(kinds).replace("QQ", "Q"))
    with pytest.raises(HiersimError, match="lays out the parameters of the kernel scale"):
        doubled(torch.ones(2, 3, device=GPU))


@pytest.mark.parametrize(
    "view",
    [
        lambda x: x,
        lambda x: x.T,
        lambda x: x[1:, ::3],
        lambda x: x[:1].expand(4, -1),
        lambda x: x[:, 2:3],
        lambda x: x[2:3].T,
        lambda x: x.double(),
        lambda x: x.int(),
    ],
    ids=["whole", "transposed", "strided", "broadcast", "column", "one row, transposed", "float64", "int32"],
)
def test_any_view_or_dtype_gives_the_right_numbers(gpu, view):
    values = view(torch.arange(5 * 300.0, device=GPU).view(5, 300))
    assert torch.equal(doubled(values), 2 * values.float())


def test_a_strided_output_leaves_its_gaps_alone(gpu):
    whole = torch.zeros(2, 6, device=GPU)
    doubled(torch.ones(2, 3, device=GPU), whole[:, ::2])
    assert whole.tolist() == [[2, 0] * 3] * 2


def test_more_rows_than_a_grid_holds_take_two_launches(gpu):
    values = torch.arange(launcher.MAX_GRID_ROWS + 2.0, device=GPU)[:, None]
    before = variable("launches", ctypes.c_uint64).value
    assert torch.equal(doubled(values), 2 * values)
    assert variable("launches", ctypes.c_uint64).value == before + 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: x.cpu(), "on cpu is not on the GPU"),
        (lambda x: x.bfloat16(), "no tensor of torch.bfloat16"),
        (lambda x: x.requires_grad_(), "requires a gradient"),
        (lambda x: x.cpu().numpy(), "not a ndarray"),
        (lambda x: [x], "not a list"),
    ],
)
def test_an_argument_that_a_gpu_cannot_take_is_refused(gpu, mistake, message):
    with pytest.raises(TypeError, match=message):
        doubled(mistake(torch.ones(2, 3, device=GPU)), torch.empty(2, 3, device=GPU))
    assert not gpu.launches


def test_each_gpu_loads_its_own_kernel_and_takes_only_its_own_tensors(gpu, monkeypatch):
    monkeypatch.setattr("tests.stand_in_gpu.visible", lambda: ["0", "1"])
    on_first, on_second = (torch.ones(2, 3, device=f"cuda:{index}") for index in (0, 1))
    assert doubled(on_first).sum() == 12
    with pytest.raises(TypeError, match="on cuda:1 is not on the GPU of its kernel"):
        doubled(on_second)
    with pytest.raises(TypeError, match="on cuda:1 is not on the GPU of this thread"):
        doubled(on_second, on_second)
    try:
        torch.cuda.set_device("cuda:1")
        assert doubled(on_second, on_second).sum() == 12
    finally:
        torch.cuda.set_device(GPU)


def test_a_launch_goes_to_torchs_current_stream(gpu, monkeypatch):
    monkeypatch.setattr(torch._C, "_cuda_getCurrentRawStream", lambda _: 0x7F00_1234_5678)
    doubled(torch.ones(2, 3, device=GPU))
    assert variable("last_stream", ctypes.c_void_p).value == 0x7F00_1234_5678


def test_torch_still_has_the_private_call_that_gives_the_stream():
    declarations = Path(torch.__file__).parent / "_C" / "__init__.pyi"
    assert "def _cuda_getCurrentRawStream(device: _int) -> _int" in declarations.read_text()


def test_a_thread_without_a_context_can_launch(gpu):
    values = torch.ones(2, 3, device=GPU)
    doubled(values)
    mode = torch.overrides._get_current_function_mode()

    def launch_there():
        with mode:
            return doubled(values)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(launch_there).result().sum() == 12


class TestCache:
    @pytest.fixture
    def compiled(self, gpu, tmp_path, monkeypatch):
        """The architecture of each compilation, with an empty cache."""
        found, compile_ptx = [], binaries.compile_ptx
        monkeypatch.setattr(binaries, "cache_folder_of", lambda _: tmp_path / "cache")
        monkeypatch.setattr(binaries, "compile_ptx", lambda *given: found.append(given[-1]) or compile_ptx(*given))
        launcher.driver.enter(0)
        return found

    def test_a_kernel_compiles_once_for_each_architecture_arguments_and_compiler(self, compiled, monkeypatch):
        strided = (*SCALE_KINDS[:-1], (torch.float32, 2, False))
        wanted = [(SCALE_KINDS, (8, 0)), (SCALE_KINDS, (9, 0)), (strided, (8, 0))]
        first, again = ([binaries.binary_of(scale.py_func, *each) for each in wanted] for _ in range(2))
        assert first == again and compiled == [(8, 0), (9, 0), (8, 0)]
        assert ".target sm_90" in first[1].cubin.with_suffix(".ptx").read_text()

        monkeypatch.setattr(binaries, "toolchain", binaries.toolchain.__wrapped__)
        version = importlib.metadata.version
        monkeypatch.setattr(importlib.metadata, "version", lambda name: "99" if name == "numba-cuda" else version(name))
        assert binaries.binary_of(scale.py_func, *wanted[0]) != first[0] and len(compiled) == 4

    def test_kernels_that_one_function_makes_are_kept_apart(self, compiled):
        def filling_with(value):
            @cuda.jit
            def fill(first, last, out):
                out[0] = value

            return fill

        out = torch.zeros(1, device=GPU)
        for value in (1, 2):
            with emulated_gpu.kernel_named("fill", filling_with(value)):
                dispatch("fill", 1, 1, out)
            assert out.item() == value

    @pytest.mark.parametrize("suffix", [".cubin", ".ptx"])
    def test_a_damaged_or_missing_file_is_compiled_again(self, compiled, suffix):
        for damage in (lambda file: file.write_bytes(file.read_bytes()[:-9]), Path.unlink):
            damage(binaries.binary_of(scale.py_func, SCALE_KINDS, (8, 0)).cubin.with_suffix(suffix))
        assert doubled(torch.ones(2, 3, device=GPU)).sum() == 12
        assert len(compiled) == 3

    def test_workers_that_compile_at_once_all_get_a_whole_kernel(self, compiled):
        def compile_there(_):
            launcher.driver.enter(0)
            return binaries.binary_of(scale.py_func, SCALE_KINDS, (8, 0))

        with ThreadPoolExecutor(3) as pool:
            found = list(pool.map(compile_there, range(3)))
        assert len(compiled) == 3
        assert {file.suffix for file in found[0].cubin.parent.iterdir()} == {".cubin", ".ptx"}
        assert doubled(torch.ones(2, 3, device=GPU)).sum() == 12
        assert len(compiled) == 3

    def test_the_folder_changes_with_the_arithmetic_that_a_kernel_inlines(self, monkeypatch):
        source = launcher.kernels.normals.py_func.__code__.co_filename
        before, read = cpu_compile.cache_folder_of(source), Path.read_bytes
        monkeypatch.setattr(Path, "read_bytes", lambda file: read(file) + b"#" * (file.name == "arithmetic.py"))
        assert cpu_compile.cache_folder_of.__wrapped__(source) != before


def test_the_kernels_import_nothing_of_ours_that_their_cache_would_miss():
    """The cache follows `from hiersim_dist.kernels... import` to a module's own file, and no other import."""
    jitted = [kernel for kernel in vars(launcher.kernels).values() if hasattr(kernel, "py_func")]
    for file in {Path(kernel.py_func.__code__.co_filename) for kernel in jitted}:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom) and "hiersim_dist" in (line := ast.unparse(node)):
                followed = {each.stem for each in cpu_compile._imported(file)}
                assert line.startswith("from hiersim_dist.kernels"), (file, line)
                assert node.module.split(".")[-1] in followed or {each.name for each in node.names} <= followed, line
