#pragma once

#include <cstddef>

#include "kmpc/io/detail/text/labels.hpp"

// What the readers do with labels, for programs that match or print them too.
namespace kmpc::io {

/// What LabelFinder::find returns for a label that is not there.
inline constexpr std::size_t not_found = detail::none;

/// `LabelFinder(labels).find(label)` is the label's position. Where none matches exactly, it
/// ignores letter case and padding, and takes 12.0, 012 and R's X12 for 12.
using detail::LabelFinder;

/// `counted(2, "row")` is "2 rows".
using detail::counted;
/// `quote(text)` is the text for a message: in quotation marks, short, and on one line.
using detail::quote;
/// `quote_list(labels)` quotes the first few, and counts the rest.
using detail::quote_list;
/// `trim(text)` is a view of the text without white space at its ends.
using detail::trim;

}  // namespace kmpc::io
