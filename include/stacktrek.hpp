// StackTrek for C++17: generators, and typed lexical effect handlers from lambdas.
//
//     trek::generator<T>(body)            a range of what body(yield) yields
//     trek::handle(body, clause...)       runs body(effect...), with an effect for each clause
//
//     trek::tail(f)        B f(Args...); runs at the raise, and its value is the raise's
//     trek::abort(f)       R f(Args...); runs once the body has been unwound
//     trek::oneshot(f)     R f(Args..., trek::continuation<R(B)> k)
//     trek::multishot(f)   R f(Args..., trek::multishot_continuation<R(B)> &k)
//
// The C++ guide has the rest. What is in trek::detail is private.
#ifndef TREK_STACKTREK_HPP
#define TREK_STACKTREK_HPP

#if !defined(__cplusplus) || __cplusplus < 201703L
#error "stacktrek.hpp needs C++17; C includes stacktrek.h"
#endif
#ifndef __EXCEPTIONS
#error "stacktrek.hpp ends bodies by unwinding them; drop -fno-exceptions, or include stacktrek.h"
#endif

#include "stacktrek/generator.hpp"
#include "stacktrek/handle.hpp"
#include "stacktrek/owned.hpp"

#endif
