// TREK_UNWIND and trek_unwind, among destructors and catch blocks.
#include "objects.hpp"

#include <csignal>
#include <cxxabi.h>

namespace {

CLAUSE(note_clause) {
    check_no_exceptions();
    note("clause");
    return arg;
}

// Raises from under destructors, clean-ups, other handlers and two segments.
trek_word raise_from_deep(trek_handler h) {
    noted outer{"outer"};
    return finally_noting("cleanup", [=] {
        return on_a_segment([=] {
            noted middle{"middle"};
            return under(TREK_UNWIND(note_clause), [=](trek_handler) {
                noted inner{"inner"};
                return RAISE(h, 0, 42);
            });
        });
    });
}

BODY(deep_body) { return raise_from_deep(handler); }

} // namespace

TEST(an_unwinding_clause_runs_after_the_destructors) {
    auto handle = [] { return HANDLE(deep_body, nullptr, TREK_UNWIND(note_clause)); };
    CHECK_EQ(handle(), 42);
    CHECK_NOTES("~inner ~middle cleanup ~outer clause");
    CHECK_EQ(on_a_segment(handle), 42);
    CHECK_NOTES("~inner ~middle cleanup ~outer clause");
    CHECK_EQ(HANDLE(deep_body, nullptr, TREK_UNWIND(note_clause), TREK_ONESHOT(give_continuation)),
             42);
    CHECK_NOTES("~inner ~middle cleanup ~outer clause");
}

COPY_TEST(each_copy_unwinds_to_its_own_resumer) {
    auto body = [](void *, trek_handler h) {
        noted local{"body"};
        return RAISE(h, 1, 10 + RAISE(h, 0, 0));
    };
    CHECK_EQ(HANDLE_COPYING(body, nullptr, sum_of_both, TREK_UNWIND(note_clause)), 21);
    CHECK_NOTES("~body clause ~body clause");
}

TEST(an_unwinding_clause_can_resume_in_tail_position) {
    static trek_cont other;
    other = SUSPEND(raise_once, nullptr);
    auto clause = [](void *, trek_word arg) { return RESUME_FINAL_TAIL(other, arg + 1); };
    CHECK_EQ(HANDLE(deep_body, nullptr, TREK_UNWIND(clause)), 43);
}

TEST(unwinding_a_continuation_runs_its_destructors) {
    trek_cont k = SUSPEND(deep_body, nullptr);
    CHECK_NOTES("");
    trek_unwind(k);
    CHECK_NOTES("~inner ~middle cleanup ~outer");
    k = as_continuation(HANDLE(deep_body, nullptr, TREK_VIRTUAL(give_continuation)));
    trek_pack(k);
    trek_unwind(k);
    CHECK_NOTES("~inner ~middle cleanup ~outer");
    check_no_exceptions();
}

TEST(unwinding_a_clause_that_waits_in_a_resume_runs_its_destructors) {
    static trek_handler outer;
    auto body = [](void *, trek_handler h) {
        outer = h;
        auto inner = [](void *, trek_handler own) {
            noted local{"inner"};
            return RAISE(own, 0, 0) + RAISE(outer, 0, 0);
        };
        auto clause = [](void *, trek_word, trek_cont k) {
            noted local{"clause"};
            return RESUME(k, 0);
        };
        return HANDLE(inner, nullptr, TREK_ONESHOT(clause));
    };
    trek_unwind(SUSPEND(body, nullptr));
    CHECK_NOTES("~inner ~clause");
}

TEST(a_catch_of_everything_sees_an_unwinding_and_passes_it_on) {
    auto body = [](trek_handler h) -> trek_word {
        try {
            throw counted(1);
        } catch (const counted &) {
            try {
                try {
                    return RAISE(h, 0, 3);
                } catch (const std::exception &) {
                    FAIL("it is no std::exception");
                } catch (abi::__forced_unwind &) {
                    note("forced");
                    throw;
                }
            } catch (...) {
                note("all");
                std::rethrow_exception(std::current_exception());
            }
        }
    };
    CHECK_EQ(under(TREK_UNWIND(note_clause), body), 3);
    trek_unwind(as_continuation(under(TREK_ONESHOT(give_continuation), body)));
    CHECK_NOTES("forced all clause forced all");
}

TEST(a_catch_that_does_not_throw_again_stops_an_unwinding) {
    auto body = [](trek_handler h) -> trek_word {
        try {
            RAISE(h, 0, 3);
        } catch (...) {
            note("stopped");
        }
        return 9;
    };
    CHECK_EQ(under(TREK_UNWIND(note_clause), body), 9);
    trek_unwind(as_continuation(under(TREK_ONESHOT(give_continuation), body)));
    CHECK_NOTES("stopped stopped");
    check_no_exceptions();
}

TEST(a_destructor_knows_that_it_is_being_unwound) {
    struct guard {
        ~guard() { note("%d", std::uncaught_exceptions()); }
    };
    under(TREK_UNWIND(give_argument), [](trek_handler h) { return (guard(), RAISE(h, 0, 0)); });
    CHECK_NOTES("1");
}

SIGNAL_TEST(an_unwinding_cannot_leave_a_noexcept_function, SIGUSR1) {
    std::set_terminate([] { raise(SIGUSR1); });
    under(TREK_UNWIND(give_argument), [](trek_handler h) noexcept { return RAISE(h, 0, 0); });
}

ERROR_TEST(an_unwinding_cannot_leave_a_branch, "trek_par") {
    under(TREK_UNWIND(give_argument), [](trek_handler h) {
        auto branch = [](void *env) { RAISE(static_cast<trek_handler>(env), 0, 0); };
        trek_par(
            branch, h, [](void *) {}, nullptr);
        return 0;
    });
}

ERROR_TEST(a_continuation_is_unwound_once, "used up") {
    trek_cont k = SUSPEND(raise_once, nullptr);
    trek_unwind(k);
    trek_unwind(k);
}
