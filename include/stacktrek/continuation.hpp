// Typed continuations. Include stacktrek.hpp.
#ifndef TREK_CONTINUATION_HPP
#define TREK_CONTINUATION_HPP

#include "values.hpp"

#include <atomic>
#include <tuple>

namespace trek {
namespace detail {

// A handler's body and clauses. Its continuations own it, and so does each frame that runs one.
class counted {
  public:
    counted() = default;
    counted(const counted &) = delete;
    counted &operator=(const counted &) = delete;

    void copied() { owners_.fetch_add(1, std::memory_order_relaxed); }
    void release() {
        if (owners_.fetch_sub(1, std::memory_order_acq_rel) == 1) delete this;
    }

  protected:
    virtual ~counted() = default;

  private:
    std::atomic<std::size_t> owners_{1};
};

// What the two kinds of continuation are made of. It has one of the handler's counts.
template <typename R, typename B> struct suspension {
    trek_cont k = nullptr;
    counted *handler = nullptr;
    slot<B> *answer = nullptr;

    // Unless it `is_final`, it leaves the continuation and its count as they were.
    template <typename... Value> R resume(bool is_final, Value &&...value) const {
        // The library names the misuse.
        if (!k) trek_resume(nullptr, 0);
        if constexpr (!std::is_void_v<B>) answer->put(std::forward<Value>(value)...);
        if (!is_final) handler->copied();
        return result<R>::from(owning(*handler, [k = k, is_final] {
            return is_final ? TREK_RESUME_FINAL(k, 0) : TREK_RESUME(k, 0);
        }));
    }

    void unwind() const {
        if (k) result<R>::drop(owning(*handler, [k = k] { return trek_cont_unwind(k); }));
    }
};

template <typename Function, typename Signature> struct oneshot_clause;
template <typename Function, typename Signature> struct multishot_clause;

} // namespace detail

template <typename Signature> class continuation;
template <typename Signature> class multishot_continuation;

// The rest of a body. R is the type of its handler, and B that of its raise, unless that is void.
// Destroying it unwinds the body.
template <typename R, typename... B> class continuation<R(B...)> {
    static_assert(sizeof...(B) <= 1, "a raise has at most one value");

  public:
    using result_type = R;
    using answer_type = std::tuple_element_t<0, std::tuple<B..., void>>;

    continuation() = default;
    continuation(continuation &&other) noexcept : rest_(std::exchange(other.rest_, {})) {}
    continuation &operator=(continuation other) noexcept {
        std::swap(rest_, other.rest_);
        return *this;
    }
    ~continuation() { rest_.unwind(); }

    explicit operator bool() const noexcept { return rest_.k != nullptr; }

    // Runs the body on, and leaves this empty.
    R resume(B... value) {
        return std::exchange(rest_, {}).resume(true, std::forward<B>(value)...);
    }

  private:
    template <typename, typename> friend struct detail::oneshot_clause;
    detail::suspension<R, answer_type> rest_;
};

// A continuation that can also be copied. Each copy that ends destroys its own locals, so those
// must own nothing, or be in trek::with_owned.
template <typename R, typename... B> class multishot_continuation<R(B...)> {
    static_assert(sizeof...(B) <= 1, "a raise has at most one value");

  public:
    using result_type = R;
    using answer_type = std::tuple_element_t<0, std::tuple<B..., void>>;

    multishot_continuation() = default;
    multishot_continuation(multishot_continuation &&other) noexcept
        : shared_(std::exchange(other.shared_, nullptr)) {}
    multishot_continuation &operator=(multishot_continuation other) noexcept {
        std::swap(shared_, other.shared_);
        return *this;
    }
    ~multishot_continuation() { release(); }

    explicit operator bool() const noexcept { return shared_ != nullptr; }

    // Runs a copy of the body on, and leaves this as it is.
    R resume_copy(B... value) const {
        return (shared_ ? shared_->rest : suspension{}).resume(false, std::forward<B>(value)...);
    }

    // Runs the body itself on, and leaves this empty.
    R resume(B... value) {
        shared *own = std::exchange(shared_, nullptr);
        suspension rest = own ? own->rest : suspension{};
        bool is_final = !own || --own->owners == 0;
        if (is_final) delete own;
        return rest.resume(is_final, std::forward<B>(value)...);
    }

  private:
    template <typename, typename> friend struct detail::multishot_clause;
    using suspension = detail::suspension<R, answer_type>;

    // An outer handler can copy the frame of the clause, and each copy then needs the continuation.
    struct shared {
        suspension rest;
        std::size_t owners;
    };

    void release() {
        shared *own = std::exchange(shared_, nullptr);
        if (own && --own->owners == 0) std::unique_ptr<shared>(own)->rest.unwind();
    }

    shared *shared_ = nullptr;
};

} // namespace trek

#endif
