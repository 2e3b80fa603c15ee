// Each continuation has its own exceptions, caught and in flight.
#include "objects.hpp"

#include <initializer_list>
#include <thread>

namespace {

// Waits inside a catch block, and then gives the number of the exception that it throws again.
template <trek_word (*raise)(trek_handler, trek_word)>
trek_word wait_in_catch(void *id, trek_handler h) {
    return caught([=] {
        try {
            throw counted(reinterpret_cast<trek_word>(id));
        } catch (const counted &) {
            raise(h, 0);
            throw;
        }
    });
}

trek_word raise_inline(trek_handler h, trek_word arg) { return RAISE(h, 0, arg); }

constexpr trek_body waiters[] = {wait_in_catch<raise_inline>, wait_in_catch<raise_in_c>};

template <typename Action> void while_handling(trek_word number, Action action) {
    CHECK_EQ(caught([&] {
                 try {
                     throw counted(number);
                 } catch (const counted &) {
                     action();
                     throw;
                 }
             }),
             number);
}

template <typename Action> struct at_exit {
    Action action;
    ~at_exit() { action(); }
};
template <typename Action> at_exit(Action) -> at_exit<Action>;

} // namespace

TEST(bodies_that_wait_in_catch_blocks_keep_their_exceptions) {
    for (trek_body body : waiters) {
        trek_cont one = SUSPEND(body, (void *)1), two = SUSPEND(body, (void *)2);
        CHECK(!std::current_exception());
        CHECK_EQ(RESUME(one, 0), 1);
        while_handling(3, [=] { CHECK_EQ(resume_in_c(two, 0), 2); });
    }
    check_no_exceptions();
}

TEST(a_body_does_not_see_the_exception_of_its_resumer) {
    auto body = [](void *, trek_handler h) -> trek_word {
        for (int turn = 0; turn < 2; turn++) {
            CHECK(!std::current_exception());
            CHECK_EQ(std::uncaught_exceptions(), 0);
            RAISE(h, 0, 0);
        }
        return 0;
    };
    trek_cont k = nullptr;
    while_handling(1, [&] { k = SUSPEND(body, nullptr); });
    caught([&] {
        at_exit resumer{[&] {
            k = as_continuation(RESUME(k, 0));
            CHECK_EQ(std::uncaught_exceptions(), 1);
        }};
        throw counted(2);
    });
    RESUME(k, 0);
    check_no_exceptions();
}

TEST(a_destructor_waits_while_its_body_unwinds) {
    auto body = [](void *, trek_handler h) -> trek_word {
        at_exit waiter{[=] {
            RAISE(h, 0, 0);
            CHECK_EQ(std::uncaught_exceptions(), 1);
        }};
        throw counted(4);
    };
    trek_cont k = SUSPEND(body, nullptr);
    CHECK_EQ(std::uncaught_exceptions(), 0);
    std::thread([=] {
        CHECK_EQ(caught([=] { RESUME(k, 0); }), 4);
        CHECK_EQ(std::uncaught_exceptions(), 0);
    }).join();
    check_no_exceptions();
}

TEST(a_caught_exception_moves_to_another_thread) {
    trek_cont k = SUSPEND(waiters[0], (void *)5);
    std::thread([=] { CHECK_EQ(RESUME(k, 0), 5); }).join();
    check_no_exceptions();
}

TEST(an_abort_ends_the_exceptions_that_it_leaves) {
    for (trek_body body : waiters) {
        auto abort_in_every_way = [=] {
            int before = counted::alive;
            HANDLE(body, nullptr, TREK_ABORT(give_argument));
            HANDLE(body, nullptr, TREK_UNWIND(give_argument));
            HANDLE(body, nullptr, TREK_ABORT(give_argument), TREK_ONESHOT(give_continuation));
            abort_handler_in_c(body, nullptr);
            under(TREK_ABORT(give_argument), [=](trek_handler h) {
                while_handling(7, [=] {
                    finally_noting("cleanup",
                                   [=] { return on_a_segment([=] { return body(nullptr, h); }); });
                });
                return 0;
            });
            CHECK_NOTES("cleanup");
            CHECK_EQ(counted::alive, before);
            return 0;
        };
        abort_in_every_way();
        while_handling(5, abort_in_every_way);
        on_a_segment(abort_in_every_way);
    }
    check_no_exceptions();
}

TEST(an_abort_leaves_a_second_catch_of_its_callers_exception) {
    while_handling(1, [] {
        under(TREK_ABORT(give_argument), [](trek_handler h) -> trek_word {
            try {
                throw;
            } catch (const counted &) {
                return RAISE(h, 0, 0);
            }
        });
    });
    check_no_exceptions();
}

TEST(ending_a_continuation_ends_its_exceptions) {
    for (auto end : {trek_discard, trek_drop, trek_unwind}) {
        end(SUSPEND(waiters[0], nullptr));
        while_handling(2, [=] { end(SUSPEND(waiters[0], nullptr)); });
        check_no_exceptions();
    }
}

COPY_TEST(each_copy_has_the_exceptions_of_its_source) {
    auto body = [](void *, trek_handler h) {
        trek_word inner = 0;
        while_handling(1, [&] {
            on_a_segment([&] {
                while_handling(2, [&] { inner = waiters[0]((void *)3, h); });
                return 0;
            });
        });
        return inner;
    };
    trek_cont k = SUSPEND_COPYING(body, nullptr);
    for (int shot = 0; shot < 3; shot++) CHECK_EQ(RESUME(k, 0), 3);
    while_handling(4, [=] { CHECK_EQ(RESUME(k, 0), 3); });
    CHECK_EQ(counted::alive, 3);
    trek_drop(k);
    check_no_exceptions();
}

TEST(a_packed_continuation_keeps_its_exception) {
    trek_cont k = as_continuation(HANDLE(waiters[0], (void *)6, TREK_VIRTUAL(give_continuation)));
    trek_pack(k);
    CHECK_EQ(RESUME(k, 0), 6);
    CHECK_EQ(RESUME_FINAL(k, 0), 6);
    check_no_exceptions();
}

TEST(a_branch_starts_with_no_exception) {
    auto check = [](void *) { CHECK(!std::current_exception()); };
    auto fork = [](void *function) {
        auto branch = reinterpret_cast<trek_action>(function);
        while_handling(1, [=] { trek_par(branch, nullptr, branch, nullptr); });
    };
    trek_par(fork, reinterpret_cast<void *>(+check), check, nullptr);
    check_no_exceptions();
}

ERROR_COPY_TEST(a_continuation_cannot_be_copied_while_it_unwinds,
                "while an exception was unwinding") {
    auto body = [](void *, trek_handler h) -> trek_word {
        at_exit waiter{[=] { RAISE(h, 0, 0); }};
        throw counted(4);
    };
    RESUME(SUSPEND_COPYING(body, nullptr), 0);
}
