// Typed effects, clauses and handlers. Include stacktrek.hpp.
#ifndef TREK_HANDLE_HPP
#define TREK_HANDLE_HPP

#include "continuation.hpp"

#include <functional>

namespace trek {

template <typename Signature> class effect;

// One operation of a handler. Calling it raises, which is right only while the handler's body runs.
template <typename B, typename... Args> class effect<B(Args...)> {
  public:
    using raiser = B (*)(void *clause, trek_handler handler, std::size_t operation, Args &&...);

    // For trek::handle.
    effect(raiser raise, void *clause, trek_handler handler, std::size_t operation)
        : raise_(raise), clause_(clause), handler_(handler), operation_(operation) {}

    B operator()(Args... args) const {
        return raise_(clause_, handler_, operation_, std::forward<Args>(args)...);
    }

  private:
    raiser raise_;
    void *clause_;
    trek_handler handler_;
    std::size_t operation_;
};

namespace detail {

// The signature of a function, or of a lambda that is not generic. `Given` overrides it.
template <typename Given, typename Function, typename = void> struct signature_of {
    static_assert(!std::is_void_v<Given>,
                  "name the signature of a generic lambda, as in trek::tail<int(int)>(...)");
    using type = Given;
};

template <typename Signature> Signature *unwrap(std::function<Signature>);

template <typename Function>
struct signature_of<void, Function,
                    std::void_t<decltype(std::function(std::declval<Function>()))>> {
    using type = std::remove_pointer_t<decltype(unwrap(
        std::declval<decltype(std::function(std::declval<Function>()))>()))>;
};

template <typename Function, typename Signature> struct tail_clause;

template <typename Function, typename B, typename... Args>
struct tail_clause<Function, B(Args...)> {
    using signature = B(Args...);
    static constexpr int kind = TREK_KIND_TAIL;
    Function function;

    static B raise(void *self, trek_handler, std::size_t, Args &&...args) {
        return static_cast<tail_clause *>(self)->function(std::forward<Args>(args)...);
    }

    // The library never calls it.
    template <typename R> trek_word run(counted *, trek_cont) { return 0; }
};

// The raising side of a clause that runs outside the body.
template <typename B, typename... Args> struct leaving_clause {
    using signature = B(Args...);
    slot<std::tuple<Args...>> arguments;
    slot<B> answer;

    template <typename Clause>
    static B raise_to(void *erased, trek_handler handler, std::size_t operation, Args &&...args) {
        leaving_clause &self = *static_cast<Clause *>(erased);
        self.arguments.put(std::tuple<Args...>(std::forward<Args>(args)...));
        TREK_RAISE(handler, operation, 0);
        return self.answer.take();
    }

    template <typename R, typename Function, typename... Last>
    trek_word call(Function &function, Last &&...last) {
        return result<R>::of([&]() -> R {
            return std::apply(
                [&](auto &&...args) -> R {
                    return function(std::forward<decltype(args)>(args)...,
                                    std::forward<Last>(last)...);
                },
                arguments.take());
        });
    }
};

template <typename Function, typename Signature> struct abort_clause;

// A reference would be to a frame that has gone, so the arguments are kept by value.
template <typename Function, typename Ignored, typename... Args>
struct abort_clause<Function, Ignored(Args...)> : leaving_clause<void, std::decay_t<Args>...> {
    static constexpr int kind = TREK_KIND_UNWIND;
    static constexpr auto raise = &abort_clause::template raise_to<abort_clause>;
    Function function;

    template <typename R> trek_word run(counted *, trek_cont) {
        return this->template call<R>(function);
    }
};

template <typename T> using same = T;

// Splits the parameters of a capturing clause into the arguments and the continuation.
template <typename Signature, template <typename> class Kept = same> struct capturing;

template <typename Ignored, typename... Parameters, template <typename> class Kept>
struct capturing<Ignored(Parameters...), Kept> {
    static_assert(sizeof...(Parameters) > 0, "the clause's last parameter is its continuation");
    using parameters = std::tuple<Parameters...>;
    using last = std::tuple_element_t<sizeof...(Parameters) - 1, parameters>;
    using k = std::decay_t<last>;

    template <std::size_t... Index>
    static leaving_clause<typename k::answer_type, Kept<std::tuple_element_t<Index, parameters>>...>
        split(std::index_sequence<Index...>);
    using base = decltype(split(std::make_index_sequence<sizeof...(Parameters) - 1>()));
};

template <typename Function, typename Signature>
struct oneshot_clause : capturing<Signature>::base {
    static constexpr int kind = TREK_KIND_ONESHOT;
    static constexpr auto raise = &oneshot_clause::template raise_to<oneshot_clause>;
    Function function;

    template <typename R> trek_word run(counted *handler, trek_cont k) {
        using last = typename capturing<Signature>::last;
        typename capturing<Signature>::k rest;
        static_assert(std::is_same_v<typename decltype(rest)::result_type, R>,
                      "a continuation's result has the type of the handler's body");
        handler->copied();
        rest.rest_ = {k, handler, &this->answer};
        return this->template call<R>(function, std::forward<last>(rest));
    }
};

// Each shot overwrites the body's frames, so no argument may refer to them.
template <typename T> struct by_value { using type = std::decay_t<T>; };

template <typename T> struct by_value<std::initializer_list<T>> {
    static_assert(!sizeof(T), "an initializer_list points into the body's frames; take a vector");
};

template <typename T> using by_value_t = typename by_value<std::decay_t<T>>::type;

template <typename Function, typename Signature>
struct multishot_clause : capturing<Signature, by_value_t>::base {
    static constexpr int kind = TREK_KIND_MULTISHOT;
    static constexpr auto raise = &multishot_clause::template raise_to<multishot_clause>;
    Function function;

    template <typename R> trek_word run(counted *handler, trek_cont k) {
        using continuation = typename capturing<Signature>::k;
        static_assert(std::is_same_v<typename continuation::result_type, R>,
                      "a continuation's result has the type of the handler's body");
        static_assert(std::is_lvalue_reference_v<typename capturing<Signature>::last>,
                      "a multi-shot clause takes its continuation by reference");
        struct owner {
            continuation rest;
            void release() { rest.release(); }
            void copied() {
                if (rest) rest.shared_->owners++;
            }
        } own;
        own.rest.shared_ = new typename continuation::shared{{k, handler, &this->answer}, 1};
        handler->copied();
        return owning(own, [&] { return this->template call<R>(function, own.rest); });
    }
};

template <typename Clause>
effect<typename Clause::signature> effect_of(Clause &clause, trek_handler handler,
                                             std::size_t operation) {
    return {Clause::raise, &clause, handler, operation};
}

template <typename Body, typename... Clauses> class handler final : public counted {
    using indices = std::index_sequence_for<Clauses...>;

  public:
    using type = std::invoke_result_t<Body &, effect<typename Clauses::signature> &...>;

    template <typename Given>
    explicit handler(Given &&body, Clauses &&...clauses)
        : body_(std::forward<Given>(body)), clauses_(std::move(clauses)...) {}

    type run_body(trek_handler label) { return run_body(label, indices()); }
    trek_word install() { return install(indices()); }

  private:
    template <std::size_t... Index>
    type run_body(trek_handler label, std::index_sequence<Index...>) {
        std::tuple effects{effect_of(std::get<Index>(clauses_), label, Index)...};
        return std::invoke(body_, std::get<Index>(effects)...);
    }

    // It is an abort's too, which passes nothing of use as `k`.
    template <std::size_t Index> static trek_word run_clause(void *env, trek_word, trek_cont k) {
        auto *self = static_cast<handler *>(env);
        return std::get<Index>(self->clauses_).template run<type>(self, k);
    }

    template <std::size_t Index> static trek_word run_abort(void *env, trek_word arg) {
        return run_clause<Index>(env, arg, nullptr);
    }

    template <std::size_t Index, int Kind> static trek_clause clause() {
        if constexpr (Kind == TREK_KIND_UNWIND) return trek_make_clause(run_abort<Index>, Kind);
        else return trek_make_clause(run_clause<Index>, Kind);
    }

    template <std::size_t... Index> trek_word install(std::index_sequence<Index...>) {
        const trek_clause table[] = {clause<Index, Clauses::kind>()...};
        auto body = [](void *env, trek_handler label) {
            return result<type>::of(
                [&]() -> type { return static_cast<handler *>(env)->run_body(label); });
        };
        trek_before_handle();
        return trek_handle(body, this, table, sizeof...(Index));
    }

    Body body_;
    std::tuple<Clauses...> clauses_;
};

} // namespace detail

// A clause B f(Args...) that runs at the raise, like a call. Its effect is B(Args...).
template <typename Signature = void, typename Function>
detail::tail_clause<Function, typename detail::signature_of<Signature, Function>::type>
tail(Function function) {
    return {std::move(function)};
}

// A clause R f(Args...) that runs once the body has been unwound. Its effect is void(Args...),
// with each argument by value.
template <typename Signature = void, typename Function>
detail::abort_clause<Function, typename detail::signature_of<Signature, Function>::type>
abort(Function function) {
    return {{}, std::move(function)};
}

// A clause R f(Args..., continuation<R(B)>) that runs outside the body. Its effect is B(Args...).
template <typename Signature = void, typename Function>
detail::oneshot_clause<Function, typename detail::signature_of<Signature, Function>::type>
oneshot(Function function) {
    return {{}, std::move(function)};
}

// The same with a multishot_continuation<R(B)> &. Its effect takes each argument by value.
template <typename Signature = void, typename Function>
detail::multishot_clause<Function, typename detail::signature_of<Signature, Function>::type>
multishot(Function function) {
    return {{}, std::move(function)};
}

// Runs body(effect...) under a handler of the clauses. Gives the body's value, or that of the first
// clause to run which is not a tail clause.
template <typename Body, typename... Clauses>
decltype(auto) handle(Body &&body, Clauses... clauses) {
    static_assert(sizeof...(Clauses) > 0, "a handler needs a clause");
    if constexpr (((Clauses::kind == TREK_KIND_TAIL) && ...)) {
        return detail::handler<Body &, Clauses...>(body, std::move(clauses)...).run_body(nullptr);
    } else if constexpr (((Clauses::kind == TREK_KIND_TAIL || Clauses::kind == TREK_KIND_UNWIND) &&
                          ...)) {
        detail::handler<Body &, Clauses...> own(body, std::move(clauses)...);
        return detail::result<typename decltype(own)::type>::from(own.install());
    } else {
        // A continuation can outlive this call.
        using shared = detail::handler<std::decay_t<Body>, Clauses...>;
        auto *own = new shared(std::forward<Body>(body), std::move(clauses)...);
        return detail::result<typename shared::type>::from(
            detail::owning(*own, [own] { return own->install(); }));
    }
}

} // namespace trek

#endif
