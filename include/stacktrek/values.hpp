// How values of any type cross a switch. Private.
#ifndef TREK_VALUES_HPP
#define TREK_VALUES_HPP

#include "../stacktrek.h"

#include <cstring>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace trek::detail {

// Holds a T between a switch's two sides. T may be a reference, or void.
template <typename T> class slot {
  public:
    void put(T &&value) { value_.emplace(std::forward<T>(value)); }

    T take() {
        struct emptier {
            decltype(value_) &value;
            ~emptier() { value.reset(); }
        } afterwards{value_};
        return std::forward<T>(value_->value);
    }

  private:
    struct holder {
        explicit holder(T &&given) : value(std::forward<T>(given)) {}
        T value;
    };
    std::optional<holder> value_;
};

template <> class slot<void> {
  public:
    void take() {}
};

// A handler's value as a word. It cannot wait in a slot: a clause and the body may be on two
// threads.
template <typename T> struct result {
    static constexpr bool fits = std::is_trivial_v<T> && std::is_default_constructible_v<T> &&
                                 sizeof(T) <= sizeof(trek_word);

    template <typename Function> static trek_word of(Function &&function) {
        trek_word word = 0;
        if constexpr (fits) {
            T value = function();
            std::memcpy(&word, &value, sizeof value);
        } else {
            // Not in one expression, as the block would be made before a raise, and shared by
            // copies.
            T value = function();
            word = reinterpret_cast<trek_word>(new box{std::forward<T>(value)});
        }
        return word;
    }

    static T from(trek_word word) {
        if constexpr (fits) {
            std::remove_const_t<T> value;
            std::memcpy(&value, &word, sizeof value);
            return value;
        } else {
            return std::forward<T>(std::unique_ptr<box>(reinterpret_cast<box *>(word))->value);
        }
    }

    // For a word that may be 0 instead.
    static void drop(trek_word word) {
        if constexpr (!fits) delete reinterpret_cast<box *>(word);
    }

  private:
    struct box {
        T value;
    };
};

template <> struct result<void> {
    template <typename Function> static trek_word of(Function &&function) {
        function();
        return 0;
    }
    static void from(trek_word) {}
    static void drop(trek_word) {}
};

// trek_finally_owning for `body`, with owner.release() and owner.copied().
template <typename Owner, typename Body> trek_word owning(Owner &owner, Body &&body) {
    struct frame {
        Owner &owner;
        Body &body;
    } own{owner, body};
    return trek_finally_owning(
        [](void *env) -> trek_word { return static_cast<frame *>(env)->body(); },
        [](void *env) { static_cast<frame *>(env)->owner.release(); },
        [](void *env) noexcept { static_cast<frame *>(env)->owner.copied(); }, &own);
}

} // namespace trek::detail

#endif
