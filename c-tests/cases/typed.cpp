// stacktrek.hpp.
#include "objects.hpp"

#include <algorithm>
#include <deque>
#include <mutex>
#include <numeric>
#include <stacktrek.hpp>
#include <string>
#include <thread>
#include <vector>

namespace {

using trek::continuation;
using trek::effect;
using trek::generator;
using trek::multishot_continuation;

generator<int> count_to(int last) {
    return [last](auto &yield) {
        noted local{"counter"};
        for (int i = 1; i <= last; i++) yield(i);
    };
}

// Long enough to be on the heap.
std::string text(char letter) { return std::string(40, letter); }

template <typename Body> auto every_outcome(Body body) {
    using list = std::vector<std::invoke_result_t<Body, effect<int(int)>>>;
    return trek::handle([&](auto choose) { return list{body(choose)}; },
                        trek::multishot([](int count, multishot_continuation<list(int)> &k) {
                            list all;
                            for (int choice = 0; choice < count; choice++)
                                for (auto &found : k.resume_copy(choice)) all.push_back(found);
                            return all;
                        }));
}

} // namespace

TEST(a_generator_is_a_range) {
    generator<int> squares([](auto &yield) {
        for (int i = 1; i <= 3; i++) yield(i * i);
    });
    for (int item : squares) note("%d", item);
    CHECK(squares.begin() == squares.end());
    generator<int> numbers = count_to(4), none;
    auto at = numbers.begin();
    CHECK_EQ(*at++, 1);
    CHECK_EQ(std::accumulate(numbers.begin(), numbers.end(), 0), 9);
    CHECK(none.begin() == none.end());
    CHECK_NOTES("1 4 9 ~counter");
}

TEST(a_generator_starts_when_asked_and_moves) {
    generator<int> first = count_to(3);
    CHECK_EQ(trek_live_stacks(), 0);
    CHECK_EQ(*first.begin(), 1);
    generator<int> second = std::move(first);
    CHECK_EQ(*++second.begin(), 2);
    second = count_to(1);
    CHECK_NOTES("~counter");
}

TEST(closing_a_generator_unlocks_its_mutex) {
    std::mutex mutex;
    for (int item : generator<int>([&](auto &yield) {
             std::lock_guard<std::mutex> lock(mutex);
             for (int inner : count_to(9)) yield(inner);
         }))
        if (item == 2) break;
    CHECK(mutex.try_lock());
    mutex.unlock();
    CHECK_NOTES("~counter");
}

TEST(a_generator_yields_values_that_only_move_and_references) {
    generator<std::unique_ptr<int>> boxes([kept = std::make_unique<int>(5)](auto &yield) mutable {
        yield(std::move(kept));
        yield(std::make_unique<int>(6));
    });
    std::vector<std::unique_ptr<int>> taken;
    for (auto &box : boxes) taken.push_back(std::move(box));
    CHECK_EQ(*taken[0] + *taken[1], 11);
    int number = 1;
    for (int &item : generator<int &>([&](auto &yield) { yield(number); })) item++;
    CHECK_EQ(number, 2);
}

TEST(a_generator_throws_to_its_consumer_and_ends) {
    generator<int> failing([](auto &yield) {
        yield(1);
        throw counted(2);
    });
    auto at = failing.begin();
    CHECK_EQ(caught([&] { ++at; }), 2);
    CHECK(at == failing.end());
    CHECK_EQ(caught([] { generator<int>([](auto &) { throw counted(3); }).begin(); }), 3);
    CHECK_EQ(caught([] {
                 for (int item : count_to(5)) throw counted(item);
             }),
             1);
    CHECK_NOTES("~counter");
    check_no_exceptions();
}

TEST(a_generator_yields_from_other_handlers_and_catch_blocks) {
    generator<int> outer([](auto &yield) {
        for (int item : generator<int>([&](auto &inner) {
                 try {
                     throw counted(1);
                 } catch (const counted &) {
                     yield(10);
                     inner(2);
                     yield(30);
                 }
             }))
            yield(10 * item);
        FAIL("it is closed before this");
    });
    for (int item : outer) {
        CHECK(!std::current_exception());
        note("%d", item);
        if (item == 30) break;
    }
    outer = {};
    CHECK_NOTES("10 20 30");
    check_no_exceptions();
}

TEST(a_generator_moves_between_threads) {
    generator<int> numbers = count_to(4);
    auto at = numbers.begin();
    for (int wanted = 2; wanted <= 4; wanted++)
        std::thread([&] { CHECK_EQ(*++at, wanted); }).join();
    std::thread([&] { numbers = {}; }).join();
    CHECK_NOTES("~counter");
}

TEST(what_a_destructor_yields_from_a_closing_generator_is_dropped) {
    struct flusher {
        generator<std::string>::yielder &yield;
        ~flusher() { yield(text('z')); }
    };
    generator<std::string>([](auto &yield) {
        flusher last{yield};
        try {
            yield(text('a'));
        } catch (...) {
            yield(text('y'));
            throw;
        }
    }).begin();
}

ERROR_TEST(a_generator_cannot_outlive_its_destruction, "being destroyed") {
    generator<int>([](auto &yield) {
        for (;;) try {
                yield(1);
            } catch (...) {
            }
    }).begin();
}

TEST(tail_clauses_are_calls) {
    std::string state = "a";
    auto length = trek::handle(
        [](effect<std::string &()> get, auto append) {
            append("b", 2);
            return get().size();
        },
        trek::tail([&]() -> std::string & { return state; }),
        trek::tail<void(const char *, int)>([&](auto part, auto count) {
            while (count--) state += part;
        }));
    CHECK_EQ(length, 3);
}

TEST(an_abort_unwinds_and_keeps_its_arguments) {
    std::string result = trek::handle(
        [](auto fail) {
            noted local{"body"};
            std::string reason = text('r');
            fail(reason, std::make_unique<int>(2));
            return text('n');
        },
        trek::abort([](const std::string &reason, std::unique_ptr<int> count) {
            note("clause");
            return reason.substr(0, *count);
        }));
    CHECK(result == "rr");
    CHECK_NOTES("~body clause");
}

TEST(a_one_shot_clause_trades_values_that_only_move) {
    using box = std::unique_ptr<int>;
    box result =
        trek::handle([](effect<box(box)> twice) { return twice(twice(std::make_unique<int>(3))); },
                     trek::oneshot([](box given, continuation<box(box)> k) {
                         box rest = k.resume(std::make_unique<int>(2 * *given));
                         CHECK(!k);
                         return std::make_unique<int>(*rest + 1);
                     }));
    CHECK_EQ(*result, 14);
}

TEST(a_scheduler_keeps_continuations_after_their_handle_has_returned) {
    std::deque<continuation<void()>> ready;
    for (const char *name : {"a", "b", "c"})
        trek::handle(
            [name, kept = text('k')](auto pause) {
                noted local{name};
                for (int turn = 0; turn < 2; turn++) pause(), note("%s%c", name, kept[0]);
            },
            trek::oneshot([&](continuation<void()> k) { ready.push_back(std::move(k)); }));
    for (int step = 0; step < 4; step++) {
        continuation<void()> next = std::move(ready.front());
        ready.pop_front();
        next.resume();
    }
    ready.pop_front();
    ready.pop_front();
    CHECK_NOTES("ak bk ck ak ~a ~b ~c");
}

TEST(a_clause_that_an_abort_passes_ends_its_continuation) {
    int result = trek::handle(
        [](auto fail) {
            return trek::handle(
                [](auto wait) {
                    noted local{"inner"};
                    return wait();
                },
                trek::oneshot([=](continuation<int(int)>) { return fail(), 0; }));
        },
        trek::abort([] { return 5; }));
    CHECK_EQ(result, 5);
    CHECK_NOTES("~inner");
}

TEST(a_multi_shot_body_has_its_own_copy_of_what_it_owns) {
    auto words = every_outcome([](auto choose) {
        return trek::with_owned(text('-'), [&](trek::owned<std::string> &word) {
            for (int place = 0; place < 2; place++) {
                char letter = static_cast<char>('a' + choose(2));
                word->push_back(letter);
            }
            return word->substr(40);
        });
    });
    for (const std::string &word : words) note("%s", word.c_str());
    CHECK_NOTES("aa ab ba bb");
}

TEST(a_multi_shot_clause_keeps_its_arguments_through_every_shot) {
    struct total {
        const int value;
    };
    total sum = trek::handle(
        [](auto choose) {
            int first = choose({1, 2, 3});
            return total{first * choose({10, 20, 30})};
        },
        trek::multishot([](const std::vector<int> &options, multishot_continuation<total(int)> &k) {
            int all = 0;
            for (int option : options) all += k.resume_copy(option).value;
            return total{all};
        }));
    CHECK_EQ(sum.value, 360);
}

TEST(multi_shot_handlers_nest) {
    auto both = [] {
        return trek::multishot([](multishot_continuation<int(int)> &k) {
            int first = k.resume_copy(1);
            return first + k.resume(2);
        });
    };
    int total = trek::handle(
        [&](auto outer) {
            return trek::handle(
                [=](auto inner) {
                    int tens = inner();
                    return 10 * tens + outer();
                },
                both());
        },
        both());
    // Each of two outer choices, for the first inner one, is followed by two for the second.
    CHECK_EQ(total, (11 + 21) + (11 + 22) + (12 + 21) + (12 + 22));
}

ERROR_TEST(an_empty_continuation_cannot_be_resumed, "null continuation") {
    continuation<int(int)>().resume(1);
}
