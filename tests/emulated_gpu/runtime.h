/* What every translated kernel needs. A register is 64 bits, whatever it holds. */
#include <fenv.h>
#include <math.h>
#include <string.h>

#include "launch.h"

#define INLINE static inline __attribute__((always_inline))

typedef struct {
    unsigned tid[3], ntid[3], ctaid[3], nctaid[3]; /* PTX's names for the thread, the block's size, the block, the grid */
} Place;

INLINE float as_f32(uint64_t bits) { return (union { uint32_t bits; float value; }){bits}.value; }
INLINE double as_f64(uint64_t bits) { return (union { uint64_t bits; double value; }){bits}.value; }
INLINE uint64_t bits_of_f32(float value) { return (union { float value; uint32_t bits; }){value}.bits; }
INLINE uint64_t bits_of_f64(double value) { return (union { double value; uint64_t bits; }){value}.bits; }

/* Memory. */

INLINE int lies_in(uint64_t address, uint64_t bytes, uint64_t start, uint64_t end) {
    return start <= address && address < end && bytes <= end - address;
}

/* Looks for the launch's array that holds these bytes, and leaves its number in `array`. */
static __attribute__((noinline)) int find_array(const Ledger *ledger, uint64_t address, uint64_t bytes, int *array) {
    for (int i = 0; i < ledger->arrays; i++)
        if (lies_in(address, bytes, ledger->starts[i], ledger->ends[i])) {
            *array = i;
            return 1;
        }
    return 0;
}

/* An instruction nearly always touches the array that it touched last, so it tries that one first. */
#define IN_AN_ARRAY(address, bytes)                                                                       \
    ({                                                                                                    \
        static int last;                                                                                  \
        (last < ledger->arrays && lies_in(address, bytes, ledger->starts[last], ledger->ends[last])) ||   \
            find_array(ledger, address, bytes, &last);                                                    \
    })

#define IN_VARIABLE(variable, address, bytes) \
    lies_in(address, bytes, (uint64_t)variable, (uint64_t)variable + sizeof variable)

/* Ends the thread, and with it the launch. */
#define REFUSE(address, bytes) { ledger->bad_address = address; ledger->bad_bytes = bytes; return; }

/* Instructions that C lacks. */

/* A GPU converts a float to an integer by clamping it, and turns NaN into 0. */
#define CLAMPED(type, value, lowest, highest) \
    ((value) != (value) ? 0 : (value) <= (lowest) ? (type)(lowest) : (value) >= (highest) ? (type)(highest) : (type)(value))

INLINE uint64_t low_bits(unsigned count) { return count >= 64 ? ~0ULL : (1ULL << count) - 1; }

INLINE uint64_t extract_bits(uint64_t value, uint8_t start, uint8_t length, unsigned width, int is_signed) {
    unsigned present = start >= width ? 0 : start + length > width ? width - start : length;
    uint64_t field = present ? value >> start & low_bits(present) : 0;
    unsigned sign_bit = start + length > width ? width - 1 : start + length - 1;
    return is_signed && length && value >> sign_bit & 1 ? field | ~low_bits(present) : field;
}

INLINE uint64_t insert_bits(uint64_t field, uint64_t into, uint8_t start, uint8_t length) {
    if (start >= 64) return into;
    uint64_t mask = low_bits(length) << start;
    return (into & ~mask) | (field << start & mask);
}

INLINE uint64_t reverse_bits(uint64_t value, unsigned width) {
    uint64_t reversed = 0;
    for (unsigned i = 0; i < width; i++) reversed |= (value >> i & 1) << (width - 1 - i);
    return reversed;
}

/* Each four bits of the selector pick one of eight bytes, and their highest bit asks for that byte's sign instead. */
INLINE uint32_t permute_bytes(uint32_t low, uint32_t high, uint32_t selector) {
    uint64_t bytes = (uint64_t)high << 32 | low;
    uint32_t result = 0;
    for (int i = 0; i < 4; i++) {
        unsigned choice = selector >> 4 * i, byte = bytes >> 8 * (choice & 7) & 255;
        result |= (choice & 8 ? 255 * (byte >> 7) : byte) << 8 * i;
    }
    return result;
}

INLINE float flushed(float value) { return fabsf(value) < 0x1p-126f ? copysignf(0, value) : value; }

/* Gives a x b + c with a directed rounding, as NVIDIA's exp and log1p do. Volatile keeps gcc from moving it. */
#define ROUNDED(type, direction, a, b, c)                                   \
    ({                                                                      \
        volatile type x = a, y = b, z = c;                                  \
        fesetround(direction);                                              \
        volatile type sum = _Generic(x, float: fmaf, double: fma)(x, y, z); \
        fesetround(FE_TONEAREST);                                           \
        sum;                                                                \
    })

/* The launch. */

static void run_thread(void **parameters, const Place *place, Ledger *ledger);

static void locate(uint64_t number, const unsigned size[3], unsigned index[3]) {
    index[0] = number % size[0];
    index[1] = number / size[0] % size[1];
    index[2] = number / size[0] / size[1];
}

/* Threads run one after another, from the last to the first, so a kernel that counts on their order goes wrong. */
void run(void **parameters, const unsigned grid[3], const unsigned block[3], Ledger *ledger) {
    Place place;
    memcpy(place.nctaid, grid, sizeof place.nctaid);
    memcpy(place.ntid, block, sizeof place.ntid);
    for (uint64_t number = (uint64_t)grid[0] * grid[1] * grid[2]; number--;) {
        locate(number, grid, place.ctaid);
        for (place.tid[2] = block[2]; place.tid[2]--;)
            for (place.tid[1] = block[1]; place.tid[1]--;)
                for (place.tid[0] = block[0]; place.tid[0]--;) {
                    run_thread(parameters, &place, ledger);
                    if (ledger->bad_bytes) return;
                }
    }
}
