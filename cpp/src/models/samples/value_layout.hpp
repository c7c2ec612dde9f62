#pragma once

#include "runtime/archive.hpp"

namespace rbfstream::detail {

/// As Python prints a tuple.
std::string shape_text(const Indices& shape);

/// The layout of finite values for `samples` >= 1 samples; throws for anything else.
ValueLayout checked_layout(const Values& values, Index samples, const char* name);

void write_layout(Writer& writer, const ValueLayout& layout);
ValueLayout read_layout(Reader& reader);

}  // namespace rbfstream::detail
