#pragma once

// Refuses, with one error, the compilers and flags under which kmpc would fail or be wrong.

#if __cplusplus < 202002L && !(defined(_MSVC_LANG) && _MSVC_LANG >= 202002L)
#error "kmpc needs C++20 (-std=c++20), and g++ 11, clang 14 or a later compiler"
#elif defined(__clang__) && __clang_major__ < 14
#error "kmpc needs clang 14 or later"
#elif !defined(__clang__) && defined(__GNUC__) && __GNUC__ < 11
#error "kmpc needs g++ 11 or later"
#elif defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error \
    "kmpc uses infinity for absent limits and NaN for missing data, and -ffast-math, -Ofast and -ffinite-math-only make both undefined; add -fno-fast-math for the files that include kmpc"
#else
#define KMPC_COMPILER_IS_SUPPORTED
#endif
