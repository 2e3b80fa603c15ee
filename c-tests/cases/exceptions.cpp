// The header as C++17, and exceptions.
#include "effects.h"

#include <pthread.h>

#define LEAVES "exception"

namespace {

struct noted {
    const char *name;
    ~noted() { note("~%s", name); }
};

NOINLINE trek_word throw_number(trek_word number) {
    noted local{"thrower"};
    throw number;
}

BODY(throw_from_body) { return throw_number(1); }
CLAUSE(throw_from_clause) { return throw_number(7); }
CAPTURING_CLAUSE(throw_from_capturing_clause) {
    trek_discard(k);
    return throw_number(1);
}

BODY(catch_around_raise) {
    noted local{"body"};
    try {
        return throw_number(RAISE(handler, 0, 5));
    } catch (trek_word number) {
        return number;
    }
}

template <typename Action> trek_word caught(Action action) {
    try {
        return action();
    } catch (trek_word number) {
        return number;
    }
}

template <typename Action> trek_word on_a_segment(Action action) {
    auto body = [](void *env, trek_handler) { return (*static_cast<Action *>(env))(); };
    return HANDLE(body, &action, TREK_ONESHOT(give_continuation));
}

} // namespace

TEST(lambdas_serve_as_bodies_and_clauses) {
    auto body = [](void *, trek_handler h) { return RAISE(h, 0, 20) + RAISE(h, 1, 1); };
    CHECK_EQ(HANDLE(body, nullptr,
                    TREK_TAIL([](void *, trek_word arg) noexcept { return 2 * arg; }),
                    TREK_ONESHOT([](void *, trek_word arg, trek_cont k) {
                        return RESUME_TAIL(k, arg + 1);
                    })),
             42);
}

TEST(an_exception_is_caught_inside_a_resumed_body) {
    CHECK_EQ(HANDLE(catch_around_raise, nullptr, TREK_ONESHOT(resume_with_argument)), 5);
    CHECK_NOTES("~thrower ~body");
}

COPY_TEST(an_exception_is_caught_inside_each_copy) {
    CHECK_EQ(HANDLE_COPYING(catch_around_raise, nullptr, sum_of_both), 1);
    CHECK_NOTES("~thrower ~body ~thrower ~body");
}

TEST(an_exception_from_a_tail_clause_comes_out_of_the_raise) {
    CHECK_EQ(HANDLE(catch_around_raise, nullptr, TREK_TAIL(throw_from_clause)), 7);
    CHECK_EQ(HANDLE(catch_around_raise, nullptr, TREK_TAIL(throw_from_clause),
                    TREK_ONESHOT(give_continuation)),
             7);
    auto by_function = [](void *, trek_handler h) {
        return caught([=] { return trek_raise(h, 0, 0); });
    };
    CHECK_EQ(HANDLE(by_function, nullptr, TREK_TAIL(throw_from_clause)), 7);
    CHECK_NOTES("~thrower ~body ~thrower ~body ~thrower");
}

TEST(an_abort_runs_no_destructor) {
    CHECK_EQ(HANDLE(catch_around_raise, nullptr, TREK_ABORT(give_argument)), 5);
    CHECK_NOTES("");
}

ERROR_TEST(an_exception_cannot_leave_a_segment, LEAVES) {
    caught([] { return HANDLE(throw_from_body, nullptr, TREK_ONESHOT(give_continuation)); });
}

ERROR_TEST(an_exception_cannot_leave_the_body_of_an_abort_handler, LEAVES) {
    caught([] { return HANDLE(throw_from_body, nullptr, TREK_ABORT(give_argument)); });
}

ERROR_TEST(an_exception_cannot_leave_the_body_of_a_tail_handler_on_a_segment, LEAVES) {
    on_a_segment([] {
        return caught([] { return HANDLE(throw_from_body, nullptr, TREK_TAIL(give_argument)); });
    });
}

ERROR_TEST(an_exception_cannot_leave_a_capturing_clause, LEAVES) {
    caught([] { return HANDLE(raise_once, nullptr, TREK_ONESHOT(throw_from_capturing_clause)); });
}

ERROR_TEST(an_exception_cannot_leave_an_abort_clause_on_a_segment, LEAVES) {
    on_a_segment([] {
        return caught([] { return HANDLE(raise_once, nullptr, TREK_ABORT(throw_from_clause)); });
    });
}

ERROR_TEST(an_exception_cannot_skip_a_cleanup, LEAVES) {
    caught([] {
        return trek_finally([](void *) { return throw_number(1); }, [](void *) {}, nullptr);
    });
}

ERROR_TEST(an_exception_cannot_leave_a_branch, LEAVES) {
    caught([] {
        trek_par([](void *) { throw_number(1); }, nullptr, [](void *) {}, nullptr);
        return trek_word{0};
    });
}

ERROR_TEST(a_thread_cannot_exit_from_a_body, "thread's exit") {
    on_a_segment([]() -> trek_word { pthread_exit(nullptr); });
}
