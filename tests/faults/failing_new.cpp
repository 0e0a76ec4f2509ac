// Takes the place of operator new, and refuses a chosen one of the allocations that some modules make.

#include <dlfcn.h>

#include <cstdlib>
#include <cstring>
#include <new>

extern "C" {
char modules[100];  // a part of their paths
long countdown;     // the allocation that takes this to 0 is refused
}

void* operator new(std::size_t size) {
    Dl_info caller;
    if (countdown > 0 && dladdr(__builtin_return_address(0), &caller) && std::strstr(caller.dli_fname, modules) &&
        --countdown == 0)
        throw std::bad_alloc();
    if (void* memory = std::malloc(size ? size : 1)) return memory;
    throw std::bad_alloc();
}
