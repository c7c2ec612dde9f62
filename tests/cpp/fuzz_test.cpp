// Mutates the released files, mends their checksums so that the parser is reached, and uses what
// loads.
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <random>
#include <set>

#include "models/model_core.hpp"
#include "testing.hpp"

using namespace rbfstream;
using namespace testing;

namespace {

void seal(std::string& bytes) {
  const std::uint64_t size = bytes.size();
  std::memcpy(&bytes[size - 12], &size, 8);
  std::uint32_t crc = ~0U;
  for (std::size_t k = 0; k < size - 4; ++k) {
    crc ^= static_cast<unsigned char>(bytes[k]);
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1U) ^ (0xedb88320U * (crc & 1U));
  }
  crc = ~crc;
  std::memcpy(&bytes[size - 4], &crc, 4);
}

void mutate(std::string& bytes, std::mt19937_64& random) {
  const std::size_t words = (bytes.size() - 28) / 8;
  // Sizes and options are near the start.
  const std::size_t at =
      16 + 8 * (random() % (random() % 2 == 0 ? words : std::min<std::size_t>(words, 30)));
  const std::int64_t integers[] = {
      0, 1, 2, 3, 5, -1, 19, 1000, std::int64_t{1} << 31, std::int64_t{1} << 61};
  const double reals[] = {0.5, -1, 1e-300, 1e300, 1e30, std::nan("")};
  switch (random() % 6) {
    case 0:
      bytes[at + random() % 8] ^= static_cast<char>(1U << random() % 8);
      break;
    case 1:
      std::memcpy(&bytes[at], &reals[random() % std::size(reals)], 8);
      break;
    case 2:
      bytes.erase(at, 8);
      break;
    case 3:
      bytes.insert(at, bytes.substr(at, 8));
      break;
    default:
      std::memcpy(&bytes[at], &integers[random() % std::size(integers)], 8);
  }
}

template <class AnyModel>
void update(AnyModel model) {
  if (model.size() == 0) return;
  model.gradient(model.points());
  const Numbers value = rows_of(model.values(), model.values().size() / model.size(), 0);
  model.insert(Numbers(model.dim(), 0.4),
               Values(value, model.value_layout().value_or(ValueLayout{})));
  model.remove({model.ids()[0]});
  model.evaluate(model.points());
}

void use(detail::CorePointer core) {
  using detail::Access;
  using detail::ModelKind;
  switch (core->kind()) {
    case ModelKind::incremental_rbf:
      return update(Access::wrap<IncrementalRBF>(std::move(core)));
    case ModelKind::local_rbf:
      return update(Access::wrap<LocalRBF>(std::move(core)));
    case ModelKind::least_squares_rbf:
      return update(Access::wrap<LeastSquaresRBF>(std::move(core)));
    case ModelKind::incremental_inverse:
      return Access::wrap<IncrementalInverse>(std::move(core)).remove({0});
    case ModelKind::rbf_network:
      Access::wrap<RBFNetwork>(std::move(core)).predict({0.5, 0.5});
  }
}

}  // namespace

TEST(the_reader_survives_fuzzing) {
  const char* wanted = std::getenv("RBFSTREAM_FUZZ_ROUNDS");
  const long rounds = wanted != nullptr ? std::strtol(wanted, nullptr, 10) : 400;
  std::set<std::filesystem::path> paths;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(RBFSTREAM_TEST_DATA)) {
    if (entry.path().extension() == ".rbf") paths.insert(entry.path());
  }
  set_warning_handler([](const std::string&) {});
  std::mt19937_64 random(1);
  long refused = 0;
  long loaded = 0;
  for (const auto& path : paths) {
    std::ifstream file(path, std::ios::binary);
    const std::string original(std::istreambuf_iterator<char>(file), {});
    for (long round = 0; round < rounds; ++round) {
      std::string bytes = original;
      for (long changes = 0; changes <= round % 3; ++changes) mutate(bytes, random);
      if (bytes != original)
        CHECK(throws<FormatError>([&] { detail::deserialize_core(bytes, "cpu", {}); }));
      seal(bytes);
      detail::CorePointer core;
      if (throws<FormatError>([&] { core = detail::deserialize_core(bytes, "cpu", {}); })) {
        ++refused;
        continue;
      }
      // Its numbers may be nonsense, which may be refused but must not crash.
      ++loaded;
      throws<SingularError>([&] { throws<std::logic_error>([&] { use(std::move(core)); }); });
    }
  }
  set_warning_handler(nullptr);
  CHECK(refused > rounds && loaded > rounds);
}
