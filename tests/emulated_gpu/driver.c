/* A mock of NVIDIA's driver, libcuda.so.1. Device memory is the host's, and a launch calls a translated kernel.
 *
 * hiersim calls it by symbol. numba-cuda finds its calls through cuGetProcAddress: it asks about the device when it
 * compiles, and it can load and launch too, which gives the launcher something to be compared with.
 */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "launch.h"

/* The values of cuda.h. */
enum {
    SUCCESS = 0,
    INVALID_VALUE = 1,
    NO_DEVICE = 100,
    INVALID_DEVICE = 101,
    INVALID_IMAGE = 200,
    INVALID_CONTEXT = 201,
    FILE_NOT_FOUND = 301,
    INVALID_HANDLE = 400,
    NOT_FOUND = 500,
    ILLEGAL_ADDRESS = 700,
    LAUNCH_FAILED = 719,
    NOT_SUPPORTED = 801,
};
enum { WARP_SIZE = 10, MULTIPROCESSOR_COUNT = 16, CAPABILITY_MAJOR = 75, CAPABILITY_MINOR = 76 };

/* Set and read by device.py. A process cannot unload the mock, so outside a test it has no devices. */
int emulated_devices;
int emulated_execution;
uint64_t emulated_launches;
void *emulated_last_stream;
Ledger emulated_ledger;
Kernel (*emulated_translate)(const char *cubin);
void (*emulated_observer)(void **parameters);

/* Devices. */

int cuInit(unsigned flags) { return emulated_devices ? SUCCESS : NO_DEVICE; }

int cuDriverGetVersion(int *version) {
    *version = 13000;
    return cuInit(0);
}

int cuDeviceGetCount(int *count) {
    *count = emulated_devices;
    return SUCCESS;
}

int cuDeviceGet(int *device, int ordinal) {
    *device = ordinal;
    return 0 <= ordinal && ordinal < emulated_devices ? SUCCESS : INVALID_DEVICE;
}

static int cuDeviceGetName(char *name, int length, int device) {
    snprintf(name, length, "the emulated GPU");
    return SUCCESS;
}

static int cuDeviceGetUuid(char *uuid, int device) {
    memset(uuid, device + 1, 16);
    return SUCCESS;
}

static int cuDeviceGetAttribute(int *value, int attribute, int device) {
    switch (attribute) {
        case WARP_SIZE: *value = 32; break;
        case MULTIPROCESSOR_COUNT: *value = 108; break;
        case CAPABILITY_MAJOR: *value = 8; break;
        default: *value = 0;
    }
    return SUCCESS;
}

static int cuMemGetInfo(size_t *free, size_t *total) {
    *free = *total = 16ULL << 30;
    return SUCCESS;
}

/* Contexts. A device has only its primary one, whose handle is the device's number plus 1. */

static __thread intptr_t contexts[16];
static __thread int top;

int cuDevicePrimaryCtxRetain(intptr_t *context, int device) {
    *context = device + 1;
    return SUCCESS;
}

int cuCtxSetCurrent(intptr_t context) {
    contexts[top] = context;
    return SUCCESS;
}

static int cuCtxGetCurrent(intptr_t *context) {
    *context = contexts[top];
    return SUCCESS;
}

static int cuCtxPushCurrent(intptr_t context) {
    if (top == 15) return INVALID_VALUE;
    contexts[++top] = context;
    return SUCCESS;
}

static int cuCtxPopCurrent(intptr_t *context) {
    if (context) *context = contexts[top];
    contexts[top] = 0;
    if (top) top--;
    return SUCCESS;
}

static int cuCtxGetDevice(int *device) {
    *device = contexts[top] - 1;
    return contexts[top] ? SUCCESS : INVALID_CONTEXT;
}

static int cuStreamGetCtx(void *stream, intptr_t *context) {
    *context = contexts[top];
    return contexts[top] ? SUCCESS : INVALID_CONTEXT;
}

/* Code. A module holds one kernel, so one handle serves for both. */

typedef struct {
    char *path;       /* null for what numba-cuda loads from memory, which can be launched but not executed */
    intptr_t context; /* 0 if it serves in any */
    char *image;
    size_t bytes;
    Kernel kernel;
} Module;

static int is_elf(const char *image) { return !memcmp(image, "\177ELF", 4); }

int cuModuleLoad(Module **loaded, const char *path) {
    if (!contexts[top]) return INVALID_CONTEXT;
    FILE *file = fopen(path, "rb");
    if (!file) return FILE_NOT_FOUND;
    Module *module = *loaded = calloc(1, sizeof(Module));
    module->path = strdup(path);
    module->context = contexts[top];
    fseek(file, 0, SEEK_END);
    long bytes = ftell(file);
    rewind(file);
    module->image = calloc(bytes + 4, 1);
    module->bytes = fread(module->image, 1, bytes, file);
    fclose(file);
    return is_elf(module->image) ? SUCCESS : INVALID_IMAGE;
}

int cuModuleGetFunction(Module **function, Module *module, const char *name) {
    char section[strlen(name) + sizeof ".text."];
    sprintf(section, ".text.%s", name);
    *function = module;
    return memmem(module->image, module->bytes, section, sizeof section) ? SUCCESS : NOT_FOUND;
}

static int cuLibraryLoadData(Module **loaded, const char *image) {
    *loaded = calloc(1, sizeof(Module));
    return is_elf(image) ? SUCCESS : INVALID_IMAGE;
}

static int cuLibraryGetKernel(Module **function, Module *module, const char *name) {
    *function = module;
    return SUCCESS;
}

static int cuKernelGetAttribute(int *value) {
    *value = 0;
    return SUCCESS;
}

/* Launches. They finish before they return, so there is never anything to wait for. */

typedef struct {
    unsigned grid[3], block[3], shared_bytes;
    void *stream;
} Configuration;

static int fits_the_device(const unsigned grid[3], const unsigned block[3]) {
    uint64_t threads = (uint64_t)block[0] * block[1] * block[2];
    int is_empty = !grid[0] || !grid[1] || !grid[2] || !threads;
    return !is_empty && grid[0] <= INT32_MAX && grid[1] <= 65535 && grid[2] <= 65535 && threads <= 1024;
}

static int cuLaunchKernelEx(const Configuration *shape, Module *function, void **parameters, void **extra) {
    if (!contexts[top]) return INVALID_CONTEXT;
    if (function->context && function->context != contexts[top]) return INVALID_HANDLE;
    if (!fits_the_device(shape->grid, shape->block)) return INVALID_VALUE;
    if (extra || shape->shared_bytes) return NOT_SUPPORTED;
    emulated_launches++;
    emulated_last_stream = shape->stream;
    if (emulated_observer) emulated_observer(parameters);
    if (!emulated_execution) return SUCCESS;

    if (!function->path) return NOT_SUPPORTED;
    if (!function->kernel) function->kernel = emulated_translate(function->path);
    if (!function->kernel) return LAUNCH_FAILED;
    function->kernel(parameters, shape->grid, shape->block, &emulated_ledger);
    return emulated_ledger.bad_bytes ? ILLEGAL_ADDRESS : SUCCESS;
}

int cuLaunchKernel(Module *function, unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x,
                   unsigned block_y, unsigned block_z, unsigned shared_bytes, void *stream, void **parameters,
                   void **extra) {
    Configuration shape = {{grid_x, grid_y, grid_z}, {block_x, block_y, block_z}, shared_bytes, stream};
    return cuLaunchKernelEx(&shape, function, parameters, extra);
}

/* Errors, and the calls by name. */

int cuGetErrorName(int status, const char **name) {
    *name = "an error of the mock driver";
    return SUCCESS;
}

static int nothing_to_do(void) { return SUCCESS; }

static int not_supported(void) { return NOT_SUPPORTED; }

int cuGetProcAddress_v2(const char *name, void **function, int version, uint64_t flags, int *status) {
#define CALL(name) {#name, name}
    static const struct {
        const char *name;
        void *function;
    } calls[] = {
        CALL(cuInit), CALL(cuDriverGetVersion), CALL(cuDeviceGetCount), CALL(cuDeviceGet), CALL(cuDeviceGetName),
        CALL(cuDeviceGetUuid), CALL(cuDeviceGetAttribute), CALL(cuDevicePrimaryCtxRetain), CALL(cuCtxSetCurrent),
        CALL(cuCtxGetCurrent), CALL(cuCtxPushCurrent), CALL(cuCtxPopCurrent), CALL(cuCtxGetDevice),
        CALL(cuStreamGetCtx), CALL(cuLibraryLoadData), CALL(cuLibraryGetKernel), CALL(cuKernelGetAttribute),
        CALL(cuLaunchKernel), CALL(cuLaunchKernelEx), CALL(cuMemGetInfo), CALL(cuGetErrorName),
        {"cuGetErrorString", cuGetErrorName},
        {"cuGetProcAddress", cuGetProcAddress_v2},
        {"cuCtxSynchronize", nothing_to_do},
        {"cuStreamSynchronize", nothing_to_do},
        {"cuDevicePrimaryCtxRelease", nothing_to_do},
        {"cuLibraryUnload", nothing_to_do},
    };
    *function = not_supported;
    for (size_t i = 0; i < sizeof calls / sizeof *calls; i++)
        if (!strcmp(name, calls[i].name)) *function = calls[i].function;
    if (status) *status = SUCCESS;
    return SUCCESS;
}
