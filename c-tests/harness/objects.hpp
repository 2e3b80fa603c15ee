// What the C++ cases share.
#ifndef OBJECTS_HPP
#define OBJECTS_HPP

#include "effects.h"

#include <exception>

struct noted {
    const char *name;
    ~noted() { note("~%s", name); }
};

// An exception that counts its objects.
struct counted {
    static inline int alive;
    trek_word number;
    explicit counted(trek_word given) : number(given) { alive++; }
    counted(const counted &other) : number(other.number) { alive++; }
    ~counted() { alive--; }
};

NOINLINE inline trek_word throw_number(trek_word number) {
    noted local{"thrower"};
    throw number;
}

template <typename Action> trek_word caught(Action action) {
    try {
        action();
    } catch (trek_word number) {
        return number;
    } catch (const counted &error) {
        return error.number;
    }
    FAIL("nothing was thrown");
}

// Runs action(handler) under a handler of one clause.
template <typename Action> trek_word under(trek_clause clause, Action action) {
    auto body = [](void *env, trek_handler h) -> trek_word {
        return (*static_cast<Action *>(env))(h);
    };
    return HANDLE(body, &action, clause);
}

template <typename Action> trek_word on_a_segment(Action action) {
    return under(TREK_ONESHOT(give_continuation), [&](trek_handler) { return action(); });
}

template <typename Action> trek_word finally_noting(const char *name, Action action) {
    struct frame {
        const char *name;
        Action action;
    } own{name, action};
    return trek_finally([](void *env) -> trek_word { return static_cast<frame *>(env)->action(); },
                        [](void *env) { note("%s", static_cast<frame *>(env)->name); }, &own);
}

inline void check_no_exceptions() {
    CHECK(!std::current_exception());
    CHECK_EQ(std::uncaught_exceptions(), 0);
    CHECK_EQ(counted::alive, 0);
}

// From in_c.c, which is built without exceptions.
extern "C" {
trek_word raise_in_c(trek_handler handler, trek_word arg);
trek_word resume_in_c(trek_cont k, trek_word value);
trek_word abort_handler_in_c(trek_body body, void *env);
}

#endif
