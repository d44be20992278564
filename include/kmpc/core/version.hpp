#pragma once

#include <string_view>

namespace kmpc {

/// The library's version. CMake reads it from here.
inline constexpr std::string_view version = "0.2.0";

}  // namespace kmpc
