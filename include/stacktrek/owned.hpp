// Values that each copy of a multi-shot continuation has its own of. Include stacktrek.hpp.
#ifndef TREK_OWNED_HPP
#define TREK_OWNED_HPP

#include "values.hpp"

namespace trek {

// The running copy's T. Go through it again after each raise: a T& stays with the copy that took
// it.
template <typename T> class owned {
  public:
    owned(const owned &) = delete;
    owned &operator=(const owned &) = delete;

    T &operator*() const { return *value_; }
    T *operator->() const { return value_; }

  private:
    template <typename U, typename Body> friend decltype(auto) with_owned(U, Body &&);
    explicit owned(T *value) : value_(value) {}

    struct owner {
        owned &self;
        void release() { delete self.value_; }
        void copied() { self.value_ = new T(*self.value_); }
    };

    T *value_;
};

// Has the value of body(owned<T> &). Each copy of the frame gets a copy of `value`, and destroys
// it.
template <typename T, typename Body> decltype(auto) with_owned(T value, Body &&body) {
    using value_of_body = detail::result<std::invoke_result_t<Body &, owned<T> &>>;
    owned<T> own(new T(std::move(value)));
    typename owned<T>::owner owner{own};
    return value_of_body::from(detail::owning(
        owner, [&] { return value_of_body::of([&]() -> decltype(auto) { return body(own); }); }));
}

} // namespace trek

#endif
