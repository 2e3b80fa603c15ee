// nftw calls back for every file, and cannot be paused. As a generator it is an iterator, so two
// walks can go in step, and either can stop early.
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <ftw.h>
#include <stacktrek.hpp>
#include <string>
#include <system_error>

struct entry {
    std::string name;
    int depth;
};

static trek::generator<entry> walk(std::string root) {
    return [root = std::move(root)](auto &yield) {
        // nftw passes its callback nothing of ours, and another walk may run during a yield.
        static thread_local decltype(&yield) current;
        static thread_local std::exception_ptr failure;
        current = &yield;
        auto visit = [](const char *path, const struct stat *, int, FTW *place) {
            auto *own = current;
            try {
                (*own)({path + place->base, place->level});
            } catch (...) {
                // This generator is being destroyed. C must return to close its directories.
                failure = std::current_exception();
                return 1;
            }
            current = own;
            return 0;
        };
        int result = nftw(root.c_str(), visit, 16, FTW_PHYS);
        if (result == 1) std::rethrow_exception(std::exchange(failure, nullptr));
        if (result != 0) throw std::system_error(errno, std::generic_category(), root);
    };
}

static void compare(const std::string &one, const std::string &other) {
    trek::generator<entry> left = walk(one), right = walk(other);
    // The roots come first.
    for (auto a = ++left.begin(), b = ++right.begin(); a != left.end() && b != right.end();
         ++a, ++b) {
        if (a->name != b->name) {
            std::printf("they differ at depth %d: %s and %s\n", a->depth, a->name.c_str(),
                        b->name.c_str());
            return;
        }
        std::printf("both have %s\n", a->name.c_str());
    }
}

int main() try {
    std::string root = std::filesystem::temp_directory_path() / "walk.XXXXXX";
    if (!mkdtemp(root.data())) return EXIT_FAILURE;
    std::filesystem::create_directories(root + "/old/src/parser/tests");
    std::filesystem::create_directories(root + "/new/src/parser/docs");
    compare(root + "/old", root + "/new");
    std::filesystem::remove_all(root);
    try {
        walk("no such folder").begin();
    } catch (const std::system_error &error) {
        std::printf("%s\n", error.what());
    }
} catch (const std::exception &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return EXIT_FAILURE;
}
