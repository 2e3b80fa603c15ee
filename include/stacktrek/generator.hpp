// Generators. Include stacktrek.hpp.
#ifndef TREK_GENERATOR_HPP
#define TREK_GENERATOR_HPP

#include "values.hpp"

#include <exception>
#include <iterator>

namespace trek {

// An input range of what a body yields, from any depth of calls. T may be a reference.
//
// The body starts at the first begin(), on a stack of its own. An exception that leaves it comes
// out of begin() or ++. Destroying a generator before its end unwinds the body.
template <typename T> class generator {
    using item_type = std::remove_reference_t<T>;

  public:
    // What the body gets. It is a local of the body's outermost frame.
    class yielder {
      public:
        yielder(const yielder &) = delete;
        yielder &operator=(const yielder &) = delete;

        // Makes `item` the next, and returns when another is wanted.
        __attribute__((__always_inline__)) void operator()(T item) {
            item_ = std::addressof(item);
            trek_segment *segment = trek_thread_current();
            if (TREK_UNLIKELY(!segment || segment->label != label_ || trek_needs_real_call()))
                return yield_slowly();
            rest_ = reinterpret_cast<trek_cont>(segment->ticket);
            trek_jump_pass(segment, 0, reinterpret_cast<trek_word>(this));
        }

      private:
        friend generator;
        explicit yielder(trek_handler handler) : label_(reinterpret_cast<trek_label>(handler)) {}

        __attribute__((__noinline__)) void yield_slowly() {
            if (label_ != ending) TREK_RAISE(reinterpret_cast<trek_handler>(label_), 0, this);
            // What a destructor or a catch block yields on the way out is dropped.
            else if (!std::uncaught_exceptions() && !std::current_exception()) trek_refuse_yield();
        }

        // The label once the generator is being destroyed. No segment has it.
        static constexpr trek_label ending = 1;
        trek_label label_;
        item_type *item_ = nullptr;
        trek_cont rest_ = nullptr;
    };

    class iterator {
      public:
        using iterator_category = std::input_iterator_tag;
        using value_type = std::remove_cv_t<item_type>;
        using difference_type = std::ptrdiff_t;
        using pointer = item_type *;
        using reference = item_type &;

        // What it++ gives, which keeps the item that the iterator was at.
        struct previous {
            value_type item;
            value_type &operator*() { return item; }
        };

        iterator() = default;

        // The item lasts until the next ++, and may be moved from.
        reference operator*() const { return *source_->stopped_->item_; }
        pointer operator->() const { return source_->stopped_->item_; }

        __attribute__((__always_inline__)) iterator &operator++() {
            source_->advance();
            return *this;
        }
        auto operator++(int) {
            if constexpr (std::is_constructible_v<value_type, T &&>) {
                previous kept{value_type(std::forward<T>(**this))};
                ++*this;
                return kept;
            } else {
                ++*this;
            }
        }

        friend bool operator==(iterator a, iterator b) { return a.is_end() == b.is_end(); }
        friend bool operator!=(iterator a, iterator b) { return !(a == b); }

      private:
        friend generator;
        explicit iterator(generator *source) : source_(source) {}
        bool is_end() const { return !source_ || !source_->stopped_; }

        generator *source_ = nullptr;
    };

    generator() = default;

    template <typename Body,
              typename = std::enable_if_t<std::is_invocable_v<std::decay_t<Body> &, yielder &>>>
    generator(Body &&body) // NOLINT(bugprone-forwarding-reference-overload): no generator is a body
        : body_(new closure<std::decay_t<Body>>(std::in_place, std::forward<Body>(body))) {}

    generator(generator &&other) noexcept { swap(other); }
    generator &operator=(generator other) noexcept {
        swap(other);
        return *this;
    }

    __attribute__((__always_inline__)) ~generator() {
        if (stopped_) unwind(stopped_, rest_);
        delete body_;
    }

    // A later call goes on from the item that the last iterator was at.
    iterator begin() {
        if (body_) stop_slowly_at(start(std::exchange(body_, nullptr)));
        return iterator(this);
    }
    iterator end() { return iterator(); }

  private:
    struct any_body {
        virtual ~any_body() = default;
        virtual void run(yielder &yield) = 0;
    };

    template <typename Body> struct closure final : any_body {
        template <typename Given>
        closure(std::in_place_t, Given &&given) : body(std::forward<Given>(given)) {}
        void run(yielder &yield) override { body(yield); }
        Body body;
    };

    void swap(generator &other) noexcept {
        std::swap(body_, other.body_);
        std::swap(stopped_, other.stopped_);
        std::swap(rest_, other.rest_);
        std::swap(segment_, other.segment_);
    }

    // These take no `this`, so that a generator can live in registers.
    static trek_word start(any_body *body) {
        auto run = [](void *env, trek_handler handler) -> trek_word {
            std::unique_ptr<any_body> own(static_cast<any_body *>(env));
            yielder yield(handler);
            own->run(yield);
            return 0;
        };
        auto on_yield = [](void *, trek_word yield, trek_cont k) {
            reinterpret_cast<yielder *>(yield)->rest_ = k;
            return yield;
        };
        return TREK_HANDLE(run, body, TREK_ONESHOT(on_yield));
    }

    static void unwind(yielder *stopped, trek_cont rest) noexcept {
        stopped->label_ = yielder::ending;
        trek_unwind(rest);
    }

    __attribute__((__always_inline__)) void stop_at(trek_word yield) {
        stopped_ = reinterpret_cast<yielder *>(yield);
        if (TREK_LIKELY(stopped_)) rest_ = stopped_->rest_;
    }

    __attribute__((__always_inline__)) void stop_slowly_at(trek_word yield) {
        stop_at(yield);
        segment_ = trek_ticket_segment(reinterpret_cast<uintptr_t>(rest_));
    }

    __attribute__((__always_inline__)) void advance() {
        // If the body throws, it has ended.
        stopped_ = nullptr;
        // The ticket seldom names another segment, so the switch need not wait to learn which.
        trek_segment *segment = segment_;
        bool is_usual = segment->ticket == reinterpret_cast<uintptr_t>(rest_) &&
                        trek_thread_current() && !trek_needs_real_call();
        if (TREK_UNLIKELY(!is_usual)) return stop_slowly_at(trek_resume_final(rest_, 0));
        segment->ticket += TREK_TICKET_STEP;
        stop_at(trek_jump_resume(segment, 0));
    }

    // Until it starts.
    any_body *body_ = nullptr;
    // While it is at an item.
    yielder *stopped_ = nullptr;
    trek_cont rest_ = nullptr;
    trek_segment *segment_ = nullptr;
};

} // namespace trek

#endif
