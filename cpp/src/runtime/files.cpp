#include "runtime/files.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>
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

// Renaming over a link would replace the link and leave its target stale, or missing.
std::filesystem::path follow_links(const std::string& path) {
  constexpr int kMostLinks = 40;  // As in Linux.
  std::filesystem::path target = path;
  for (int links = 0; links <= kMostLinks; ++links) {
    std::error_code not_a_link;
    const std::filesystem::path next = std::filesystem::read_symlink(target, not_a_link);
    if (not_a_link) return target;
    target = target.parent_path() / next;
  }
  throw std::system_error(ELOOP, std::generic_category(), path);
}

// A folder that cannot be read, and some file systems, offer no way to do it.
void sync_folder(const std::filesystem::path& folder, const std::string& path) {
  const int descriptor = open(folder.empty() ? "." : folder.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return;
  const int error = fsync(descriptor) == 0 || errno == EINVAL || errno == ENOTSUP ? 0 : errno;
  close(descriptor);
  if (error != 0) throw std::system_error(error, std::generic_category(), path);
}

}  // namespace

void write_atomically(const std::string& path, FunctionRef<void(Writer::Sink)> produce) {
  const std::filesystem::path target = follow_links(path);
  struct stat existing{};
  const bool replaces = stat(target.c_str(), &existing) == 0;
  check_io(replaces || errno == ENOENT, path);
  if (replaces && !S_ISREG(existing.st_mode)) {
    throw std::system_error(S_ISDIR(existing.st_mode) ? EISDIR : EINVAL, std::generic_category(),
                            path);
  }
  // The rename would ask only the folder. The mode counts for the superuser too.
  if (replaces && ((existing.st_mode & 0222U) == 0 || access(target.c_str(), W_OK) != 0))
    throw std::system_error(EACCES, std::generic_category(), path);
  const std::string temporary = target.parent_path() / message(".", std::random_device{}(), ".tmp");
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
  sync_folder(target.parent_path(), path);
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
