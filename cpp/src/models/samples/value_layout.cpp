#include "models/samples/value_layout.hpp"

#include "runtime/checks.hpp"

namespace rbfstream::detail {
namespace {

bool has_usable_shape(const ValueLayout& layout) {
  double columns = 1;
  for (const Index extent : layout.shape)
    columns *= static_cast<double>(std::max<Index>(extent, 0));
  return columns >= 1 && columns <= 1e9 && layout.shape.size() <= 30;
}

}  // namespace

std::string shape_text(const Indices& shape) {
  std::string text = "(";
  for (const Index extent : shape) text += (text.size() > 1 ? ", " : "") + std::to_string(extent);
  return text + (shape.size() == 1 ? ",)" : ")");
}

ValueLayout checked_layout(const Values& values, Index samples, const char* name) {
  ValueLayout layout{values.shape.value_or(Indices{}), values.is_complex};
  if (!values.shape) {
    const Index width = values.data.size() / layout.columns() / samples;
    if (width > 1) layout.shape = {width};
  }
  require(has_usable_shape(layout), "`", name, "` must hold at least one number for each point");
  require(values.data.size() == samples * layout.columns(), "`", name, "` holds ",
          values.data.size(), " numbers, which does not fit ", samples, " points");
  count_finite_rows(values.data, layout.columns(), name);
  return layout;
}

void write_layout(Writer& writer, const ValueLayout& layout) {
  writer.integer(layout.is_complex ? 1 : 0);
  writer.list(layout.shape);
}

ValueLayout read_layout(Reader& reader) {
  ValueLayout layout;
  layout.is_complex = reader.integer(0, 1) == 1;
  layout.shape = reader.integer_list(1, std::numeric_limits<int>::max());
  Reader::check(has_usable_shape(layout), "the value shape is invalid");
  return layout;
}

}  // namespace rbfstream::detail
