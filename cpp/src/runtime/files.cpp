#include "runtime/files.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <random>
#include <system_error>

#include "runtime/operation.hpp"

namespace rbfstream::detail {
namespace {

struct CloseFile {
  void operator()(std::FILE* file) const { std::fclose(file); }
};
using File = std::unique_ptr<std::FILE, CloseFile>;

void check_io(bool succeeded, const std::string& path) {
  if (!succeeded) throw std::system_error(errno != 0 ? errno : EIO, std::generic_category(), path);
}

// Renaming over a link would replace the link and leave its target stale.
std::string follow_links(const std::string& path) {
  const std::unique_ptr<char, void (*)(void*)> real(realpath(path.c_str(), nullptr), std::free);
  return real ? real.get() : path;
}

}  // namespace

void write_atomically(const std::string& path, FunctionRef<void(Writer::Sink)> produce) {
  const std::string target = follow_links(path);
  struct stat existing{};
  const bool replaces = stat(target.c_str(), &existing) == 0;
  if (replaces && !S_ISREG(existing.st_mode)) {
    throw std::system_error(S_ISDIR(existing.st_mode) ? EISDIR : EINVAL, std::generic_category(),
                            path);
  }
  const std::string temporary = message(target, ".", std::random_device{}(), ".tmp");
  File file(std::fopen(temporary.c_str(), "wbxe"));
  check_io(file != nullptr, path);
  try {
    if (replaces) check_io(fchmod(fileno(file.get()), existing.st_mode & 0777U) == 0, path);
    produce([&](const char* data, Index count) {
      check_io(static_cast<Index>(std::fwrite(data, 1, count, file.get())) == count, path);
    });
    check_io(std::fflush(file.get()) == 0 && fsync(fileno(file.get())) == 0, path);
    check_io(std::fclose(file.release()) == 0, path);
    check_io(std::rename(temporary.c_str(), target.c_str()) == 0, path);
  } catch (...) {
    std::remove(temporary.c_str());
    throw;
  }
}

void read_archive_file(const std::string& path, FunctionRef<void(Reader&)> consume) {
  const Operation operation;
  const File file(std::fopen(path.c_str(), "rbe"));
  struct stat status{};
  check_io(file != nullptr && fstat(fileno(file.get()), &status) == 0, path);
  if (S_ISDIR(status.st_mode)) throw std::system_error(EISDIR, std::generic_category(), path);
  Index position = 0;
  const auto source = [&](Index offset, char* out, Index count) {
    if (offset != position) check_io(fseeko(file.get(), offset, SEEK_SET) == 0, path);
    check_io(static_cast<Index>(std::fread(out, 1, count, file.get())) == count, path);
    position = offset + count;
  };
  Reader reader(source, status.st_size);
  consume(reader);
}

void read_archive_bytes(std::string_view bytes, FunctionRef<void(Reader&)> consume) {
  const Operation operation;
  const auto source = [&](Index offset, char* out, Index count) {
    std::memcpy(out, bytes.data() + offset, count);
  };
  Reader reader(source, length(bytes));
  consume(reader);
}

}  // namespace rbfstream::detail
