/* Marks the jumps between basic blocks of kernels that were built with -fsanitize-coverage=trace-pc. */

#include <stdint.h>

#define BITS 18

unsigned char fuzz_edges[1 << BITS];
const int fuzz_edge_count = 1 << BITS;
static uint64_t previous;

void __sanitizer_cov_trace_pc(void) {
    uint64_t block = ((uintptr_t)__builtin_return_address(0) * 0x9E3779B97F4A7C15ULL) >> (64 - BITS);
    fuzz_edges[block ^ previous] = 1;
    previous = block >> 1;
}
