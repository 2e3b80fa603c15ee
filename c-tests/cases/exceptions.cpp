// The header as C++17, and where exceptions come out.
#include "objects.hpp"

#include <csignal>
#include <pthread.h>

namespace {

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

BODY(throw_when_resumed) {
    noted local{"body"};
    return throw_number(RAISE(handler, 0, 0));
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
    auto by_function = [](void *, trek_handler h) { return caught([=] { trek_raise(h, 0, 0); }); };
    CHECK_EQ(HANDLE(by_function, nullptr, TREK_TAIL(throw_from_clause)), 7);
    CHECK_NOTES("~thrower ~body ~thrower ~body ~thrower");
}

TEST(an_abort_runs_no_destructor) {
    CHECK_EQ(HANDLE(catch_around_raise, nullptr, TREK_ABORT(give_argument)), 5);
    CHECK_NOTES("");
}

TEST(an_exception_leaves_every_kind_of_body) {
    const trek_clause clauses[] = {TREK_TAIL(give_argument), TREK_ABORT(give_argument),
                                   TREK_UNWIND(give_argument), TREK_ONESHOT(give_continuation),
                                   TREK_VIRTUAL(give_continuation)};
    for (trek_clause clause : clauses) {
        auto handle = [=] {
            noted local{"caller"};
            return HANDLE(throw_from_body, nullptr, clause);
        };
        CHECK_EQ(caught(handle), 1);
        CHECK_EQ(on_a_segment([=] { return caught(handle); }), 1);
        CHECK_EQ(caught([=] { on_a_segment(handle); }), 1);
        CHECK_NOTES("~thrower ~caller ~thrower ~caller ~thrower ~caller");
    }
    CHECK_EQ(caught([] { HANDLE(throw_from_body, nullptr, TREK_ABORT(give_argument)); }), 1);
    CHECK_EQ(caught([] { abort_handler_in_c(throw_from_body, nullptr); }), 1);
    check_no_exceptions();
}

TEST(an_exception_leaves_every_kind_of_clause) {
    const trek_clause clauses[] = {TREK_ABORT(throw_from_clause), TREK_UNWIND(throw_from_clause)};
    for (trek_clause clause : clauses) {
        auto alone = [=] { return HANDLE(raise_once, nullptr, clause); };
        CHECK_EQ(caught(alone), 7);
        CHECK_EQ(on_a_segment([=] { return caught(alone); }), 7);
        CHECK_EQ(
            caught([=] { HANDLE(raise_once, nullptr, clause, TREK_ONESHOT(give_continuation)); }),
            7);
    }
    CHECK_EQ(caught([] { HANDLE(raise_once, nullptr, TREK_ONESHOT(throw_from_capturing_clause)); }),
             1);
    check_no_exceptions();
}

TEST(an_exception_comes_out_of_the_resume) {
    trek_word (*const resumers[])(trek_cont, trek_word) = {[](trek_cont k, trek_word value) {
                                                               noted local{"resumer"};
                                                               return RESUME_FINAL(k, value);
                                                           },
                                                           trek_resume, trek_resume_final,
                                                           resume_in_c};
    for (auto resume : resumers) {
        trek_cont k = SUSPEND(throw_when_resumed, nullptr);
        CHECK_EQ(caught([=] { resume(k, 9); }), 9);
    }
    CHECK_NOTES("~thrower ~body ~resumer ~thrower ~body ~thrower ~body ~thrower ~body");
    check_no_exceptions();
}

TEST(an_exception_of_a_later_clause_comes_out_of_the_resume) {
    auto body = [](void *, trek_handler h) { return RAISE(h, 0, 0) + RAISE(h, 1, 0); };
    trek_cont k = as_continuation(HANDLE(body, nullptr, TREK_ONESHOT(give_continuation),
                                         TREK_ONESHOT(throw_from_capturing_clause)));
    CHECK_EQ(caught([=] { RESUME(k, 0); }), 1);
}

TEST(an_exception_follows_a_tail_resume) {
    auto again = [](void *, trek_word, trek_cont k) { return RESUME_TAIL(k, 4); };
    CHECK_EQ(caught([=] { HANDLE(throw_when_resumed, nullptr, TREK_ONESHOT(again)); }), 4);
}

COPY_TEST(each_copy_throws_to_its_own_resumer) {
    trek_cont k = SUSPEND_COPYING(throw_when_resumed, nullptr);
    CHECK_EQ(caught([=] { RESUME(k, 1); }), 1);
    CHECK_EQ(on_a_segment([=] { return caught([=] { RESUME(k, 2); }); }), 2);
    CHECK_EQ(caught([=] { RESUME_FINAL(k, 3); }), 3);
    CHECK_NOTES("~thrower ~body ~thrower ~body ~thrower ~body");
}

COPY_TEST(a_copy_catches_what_a_copy_inside_it_throws) {
    static trek_cont k;
    auto body = [](void *, trek_handler h) {
        trek_word depth = RAISE(h, 0, 0);
        return throw_number(depth ? depth + caught([=] { RESUME(k, depth - 1); }) : 100);
    };
    k = SUSPEND_COPYING(body, nullptr);
    CHECK_EQ(caught([] { RESUME(k, 3); }), 106);
    trek_drop(k);
}

TEST(an_exception_crosses_segments_and_cleanups_in_order) {
    auto inner = [] {
        noted local{"inner"};
        return finally_noting("first", [] { return throw_number(3); });
    };
    auto outer = [=] { return finally_noting("second", [=] { return on_a_segment(inner); }); };
    CHECK_EQ(caught([=] { on_a_segment(outer); }), 3);
    CHECK_NOTES("~thrower first ~inner second");
}

TEST(a_cleanup_waits_with_its_exception_and_goes_on_under_another_resumer) {
    auto body = [](void *, trek_handler h) {
        return trek_finally([](void *) -> trek_word { throw counted(6); },
                            [](void *env) { RAISE(static_cast<trek_handler>(env), 0, 0); }, h);
    };
    trek_cont k = SUSPEND(body, nullptr);
    CHECK_EQ(std::uncaught_exceptions(), 0);
    CHECK_EQ(on_a_segment([=] { return caught([=] { RESUME(k, 0); }); }), 6);
    trek_discard(SUSPEND(body, nullptr));
    trek_drop(SUSPEND(body, nullptr));
    trek_unwind(SUSPEND(body, nullptr));
    CHECK_EQ(HANDLE(body, nullptr, TREK_ABORT(give_argument)), 0);
    check_no_exceptions();
}

TEST(an_exception_of_a_cleanup_replaces_the_exit) {
    auto throws = [](void *) { throw counted(2); };
    CHECK_EQ(caught([=] {
                 trek_finally([](void *) -> trek_word { throw counted(1); }, throws, nullptr);
             }),
             2);
    auto body = [=](trek_handler h) {
        return trek_finally([](void *env) { return RAISE(static_cast<trek_handler>(env), 0, 0); },
                            throws, h);
    };
    CHECK_EQ(caught([=] { under(TREK_ABORT(give_argument), body); }), 2);
    CHECK_EQ(caught([=] {
                 trek_discard(as_continuation(under(TREK_ONESHOT(give_continuation), body)));
             }),
             2);
    check_no_exceptions();
}

TEST(an_exception_leaves_a_branch_once_both_have_ended) {
    static int finished;
    auto finish = [](void *) { __atomic_fetch_add(&finished, 1, __ATOMIC_RELAXED); };
    auto fail = [](void *number) { throw reinterpret_cast<trek_word>(number); };
    for (int round = 0; round < 50; round++) {
        CHECK_EQ(caught([=] { trek_par(fail, (void *)1, finish, nullptr); }), 1);
        CHECK_EQ(caught([=] { trek_par(finish, nullptr, fail, (void *)2); }), 2);
        CHECK_EQ(caught([=] { trek_par(fail, (void *)3, fail, (void *)4); }), 3);
        auto check = [](void *) { CHECK_EQ(std::uncaught_exceptions(), 0); };
        trek_par(check, nullptr, check, nullptr);
    }
    CHECK_EQ(finished, 100);
    check_no_exceptions();
}

TEST(an_exception_leaves_the_threads_stack) {
    auto fail = [](void *) -> void * { throw counted(8); };
    CHECK_EQ(on_a_segment([=] { return caught([=] { trek_on_thread_stack(fail, nullptr); }); }), 8);
    check_no_exceptions();
}

TEST(a_clause_that_holds_its_continuation_unwinds_it) {
    auto clause = [](void *env, trek_word arg, trek_cont k) {
        return trek_holding([](void *, trek_word, trek_cont) { return throw_number(5); }, env, arg,
                            k);
    };
    CHECK_EQ(caught([=] { HANDLE(throw_when_resumed, nullptr, TREK_ONESHOT(clause)); }), 5);
    CHECK_NOTES("~thrower ~body");
}

NATIVE_TEST(a_thread_exits_from_a_body) {
    auto run = [](void *) -> void * {
        noted local{"thread"};
        on_a_segment([] {
            noted inner{"body"};
            return finally_noting("cleanup", []() -> trek_word { pthread_exit((void *)3); });
        });
        return nullptr;
    };
    pthread_t thread;
    void *result = nullptr;
    CHECK_EQ(pthread_create(&thread, nullptr, run, nullptr), 0);
    CHECK_EQ(pthread_join(thread, &result), 0);
    CHECK_EQ(result, 3);
    CHECK_NOTES("cleanup ~body ~thread");
}

ERROR_TEST(a_thread_cannot_exit_from_a_branch, "thread's exit") {
    trek_par([](void *) { pthread_exit(nullptr); }, nullptr, [](void *) {}, nullptr);
}

SIGNAL_TEST(an_exception_that_nothing_catches_terminates, SIGUSR1) {
    std::set_terminate([] { raise(std::current_exception() ? SIGUSR1 : SIGUSR2); });
    HANDLE(throw_from_body, nullptr, TREK_ONESHOT(give_continuation));
}
