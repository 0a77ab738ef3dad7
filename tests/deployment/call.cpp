// Calls one function of a library, on behalf of a Python that cannot load it.
//   call LIBRARY FUNCTION COUNT BYTES...
// The arrays come in on standard input and go back on standard output. COUNT is the last argument.
#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>

int main(int argc, char** argv) {
    void* const library = dlopen(argv[1], RTLD_NOW);
    void* const function = library ? dlsym(library, argv[2]) : nullptr;
    if (!function) return fprintf(stderr, "%s\n", dlerror()), 1;

    const int arrays = argc - 4;
    size_t bytes[5];
    long words[6] = {};  // on aarch64 a pointer and an int each take one register, and spare ones are ignored
    for (int n = 0; n < arrays; ++n) {
        bytes[n] = atol(argv[4 + n]);
        void* const array = aligned_alloc(64, (bytes[n] / 64 + 1) * 64);
        if (fread(array, 1, bytes[n], stdin) != bytes[n]) return 1;
        words[n] = reinterpret_cast<long>(array);
    }
    words[arrays] = atol(argv[3]);
    const int result =
        reinterpret_cast<int (*)(long, long, long, long, long, long)>(function)(words[0], words[1], words[2], words[3], words[4], words[5]);
    for (int n = 0; n < arrays; ++n) fwrite(reinterpret_cast<void*>(words[n]), 1, bytes[n], stdout);
    fwrite(&result, sizeof result, 1, stdout);
}
