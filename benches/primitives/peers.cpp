// The primitives that Boost.Context and glibc have too. Each gives the seconds that its loop took.
#include <boost/context/fiber.hpp>
#include <boost/context/pooled_fixedsize_stack.hpp>
#include <ucontext.h>

extern "C" {
#include "../c/shapes.h"
}

using boost::context::fiber;

namespace {

ucontext_t caller;
ucontext_t callee;

void start_callee(void (*function)()) {
    static char stack[1 << 16];
    getcontext(&callee);
    callee.uc_stack = {stack, 0, sizeof stack};
    callee.uc_link = &caller;
    makecontext(&callee, function, 0);
}

template <typename Action> double time_repeated(long count, Action action) {
    double start = seconds_now();
    for (long left = count; left > 0; left--) action();
    return seconds_now() - start;
}

} // namespace

extern "C" double time_boost_install(long count, long) {
    boost::context::pooled_fixedsize_stack pool;
    return time_repeated(count, [&] {
        fiber(std::allocator_arg, pool, [](fiber &&parent) { return std::move(parent); }).resume();
    });
}

extern "C" double time_boost_switch(long count, long) {
    fiber other([](fiber &&parent) {
        for (;;) parent = std::move(parent).resume();
        return std::move(parent);
    });
    return time_repeated(count, [&] { other = std::move(other).resume(); });
}

extern "C" double time_ucontext_install(long count, long) {
    return time_repeated(count, [] {
        start_callee([] {});
        swapcontext(&caller, &callee);
    });
}

extern "C" double time_ucontext_switch(long count, long) {
    start_callee([] {
        for (;;) swapcontext(&callee, &caller);
    });
    return time_repeated(count, [] { swapcontext(&caller, &callee); });
}
