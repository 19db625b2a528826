// Follows the kernels, and a table of them named KERNELS. As a library it runs launches for Python; as a
// program it replays recorded launches, which lets it run under a sanitizer.
#include <cstdio>

extern "C" void launch(int kernel, unsigned blocks, unsigned threads, size_t shared, void** arguments) {
    run_grid(blocks, threads, shared, [&] { KERNELS[kernel](arguments); });
}

int main() {
    struct {
        i64 kernel, blocks, threads, shared, arguments;
    } head;
    int launches = 0;
    for (; fread(&head, sizeof head, 1, stdin) == 1; ++launches) {
        std::vector<Array<u8>> values(head.arguments);
        std::vector<std::vector<u8>> contents(head.arguments);
        std::vector<void*> pointers;
        for (i64 i = 0; i < head.arguments; ++i) {
            i64 bytes;  // Of an array's contents; negative for a scalar.
            if (fread(&bytes, 8, 1, stdin) != 1 || fread(&values[i], bytes < 0 ? 8 : sizeof values[i], 1, stdin) != 1) return 2;
            if (bytes >= 0) contents[i].resize(bytes), values[i].data = contents[i].data();
            if (bytes > 0 && fread(values[i].data, bytes, 1, stdin) != 1) return 2;
            pointers.push_back(&values[i]);
        }
        launch(head.kernel, head.blocks, head.threads, head.shared, pointers.data());
    }
    printf("%d launches\n", launches);
}
