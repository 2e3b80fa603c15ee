// A plug-in that brings the C++ runtime into a C program which has used handlers already.
#include <stacktrek.hpp>

static trek::generator<int> rethrow_later(int number) {
    return [number](auto &yield) {
        try {
            try {
                throw number;
            } catch (int) {
                yield(0);
                throw;
            }
        } catch (int caught) {
            yield(caught);
        }
    };
}

extern "C" int keeps_exceptions_apart() {
    trek::generator<int> one = rethrow_later(1), two = rethrow_later(2);
    auto first = one.begin(), second = two.begin();
    return *++first == 1 && *++second == 2;
}
