// Copying, saving and loading, for every kind of model.
#include "compute/backend.hpp"
#include "models/model_core.hpp"
#include "runtime/files.hpp"

namespace rbfstream {
namespace detail {
namespace {

CorePointer read_kind(Reader& reader, const std::string& device) {
  switch (reader.kind()) {
    case ModelKind::incremental_inverse:
      return read_incremental_inverse(reader, device);
    case ModelKind::incremental_rbf:
      return read_incremental_rbf(reader, device);
    case ModelKind::local_rbf:
      return read_local_rbf(reader);
    case ModelKind::least_squares_rbf:
      return read_least_squares_rbf(reader);
    case ModelKind::rbf_network:
      return read_rbf_network(reader);
  }
  throw FormatError("the file holds a kind of model that this release does not know");
}

CorePointer read_core(Reader& reader, const std::string& device, std::optional<ModelKind> wanted) {
  if (wanted && reader.kind() != *wanted) throw FormatError("the file holds another kind of model");
  const std::string place = find_backend(device).name();
  CorePointer core;
  try {
    core = read_kind(reader, device);
  } catch (const FormatError&) {
    throw;
  } catch (const std::invalid_argument& error) {
    Reader::check(false, error.what());
  }
  reader.expect_end();
  require(core->device() == place, "this model runs on the CPU alone, not on `device` '", device,
          "'");
  return core;
}

void write_core(ModelCore& core, Writer::Sink sink) {
  const auto guard = core.writing();
  Writer::write(sink, core.kind(), [&](Writer& writer) { core.write(writer); });
}

}  // namespace

CorePointer load_core(const std::string& path, const std::string& device,
                      std::optional<ModelKind> wanted) {
  CorePointer core;
  read_archive_file(path, [&](Reader& reader) { core = read_core(reader, device, wanted); });
  return core;
}

CorePointer deserialize_core(std::string_view bytes, const std::string& device,
                             std::optional<ModelKind> wanted) {
  CorePointer core;
  read_archive_bytes(bytes, [&](Reader& reader) { core = read_core(reader, device, wanted); });
  return core;
}

}  // namespace detail

Model::Model(detail::CorePointer core) : core_(std::move(core)) {}
Model::Model(const Model& other)
    : core_(detail::deserialize_core(other.serialize(), other.device(), {})) {}
Model::Model(Model&& other) noexcept = default;
Model& Model::operator=(Model&& other) noexcept = default;
Model::~Model() = default;

Model& Model::operator=(const Model& other) {
  if (this != &other) *this = Model(other);
  return *this;
}

std::string Model::device() const {
  return detail::Access::core<detail::ModelCore>(*this).device();
}

void Model::save(const std::string& path) const {
  detail::write_atomically(path, [&](detail::Writer::Sink sink) {
    detail::write_core(detail::Access::core<detail::ModelCore>(*this), sink);
  });
}

std::string Model::serialize() const {
  std::string bytes;
  detail::write_core(detail::Access::core<detail::ModelCore>(*this),
                     [&](const char* data, Index count) { bytes.append(data, count); });
  return bytes;
}

}  // namespace rbfstream
