/* What the mock driver, a translated kernel and device.py share. device.py repeats this layout. */
#include <stdint.h>

#define MAX_ARRAYS 128

typedef struct {
    /* The memory that the launch may touch: the bytes from starts[i] up to ends[i]. */
    uint64_t arrays, starts[MAX_ARRAYS], ends[MAX_ARRAYS];
    /* What its threads did, in all. */
    uint64_t threads, instructions, loaded, stored;
    /* The most instructions of any one thread. */
    uint64_t longest;
    /* The access that stopped it, if bad_bytes is not 0. */
    uint64_t bad_address, bad_bytes;
} Ledger;

typedef void (*Kernel)(void **parameters, const unsigned grid[3], const unsigned block[3], Ledger *ledger);
