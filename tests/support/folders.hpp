#pragma once

#include <sys/stat.h>

#include <warren/files.hpp>

#include "lib/src/platform/folder.hpp"
#include "support/testbed.hpp"

namespace warren::test {

namespace fs = std::filesystem;
using files::IfExists;

/// Alice sends from a scratch folder, and Bob receives into its subfolder `in`.
class Folders : public testing::Test {
 protected:
  Folders() { receive(IfExists::fail); }
  ~Folders() override { umask(old_mask_); }

  void receive(IfExists if_exists, std::uint64_t max_size = UINT64_MAX) {
    receiver.reset();
    bed.world.run_for(0s);
    receiver.emplace(bob.node, scratch / "in", anyone, files::ReceiveOptions{if_exists, max_size},
                     [this](const files::Transfer& transfer) { received = transfer.bytes; });
  }
  static bool anyone(const NodeId& /*sender*/) { return true; }

  Task<files::Transfer> sending(const fs::path& name) {
    return files::send(alice.node, bob.id(), {scratch / name}, options, nullptr);
  }
  /// Runs a transfer to its end, and checks that both ends tell the same of it.
  files::Transfer finish(Task<files::Transfer> task) {
    const std::uint64_t before = traffic_so_far();
    files::Transfer sent;
    failed = false;
    try {
      sent = bed.wait(std::move(task));
    } catch (const files::Incomplete& incomplete) {
      sent = incomplete.transfer();
      failed = true;
    }
    traffic = traffic_so_far() - before;
    const files::Receipt ended = receipt();
    EXPECT_EQ(static_cast<bool>(ended.error), failed) << ended.message;
    EXPECT_EQ(account_of(ended.transfer), account_of(sent));
    EXPECT_EQ(ended.transfer.files, sent.files);
    EXPECT_EQ(ended.transfer.complete, sent.complete);
    EXPECT_FALSE(fs::exists(scratch / "in/.warren-partial"));
    return sent;
  }
  files::Transfer send(const fs::path& name = "out") { return finish(sending(name)); }
  files::Receipt receipt() { return bed.wait(receiver->next()); }

  void interrupt(Task<files::Transfer> task, std::uint64_t after) {
    alice.host.link().bits_per_second = 20'000'000;
    received = 0;
    const Job job = bed.start(std::move(task));
    ASSERT_TRUE(bed.run_until([&] { return received > after; }, 1min));
    job.cancel();
    ASSERT_TRUE(receipt().error);
  }

  /// Each has a time of its own, which files written in one tick of the clock would not.
  fs::path write(const fs::path& name, const std::string& content) {
    fs::path path = scratch.write(name, content);
    fs::last_write_time(path, clock_ += 1min + 1ns);
    return path;
  }
  void write_sparse(const fs::path& name, const std::vector<std::uint64_t>& offsets,
                    std::uint64_t size) {
    const fs::path path = scratch.write(name, "");
    fs::resize_file(path, size);
    const File file = File::create_private(path);
    for (const std::uint64_t offset : offsets) file.write(bytes_of(noise(8192, offset)), offset);
    fs::last_write_time(path, clock_ += 1min + 1ns);
  }
  void link(const fs::path& name, const fs::path& target) {
    fs::remove(scratch / name);
    fs::create_symlink(target, scratch / name);
  }
  void set_mode(const fs::path& name, int mode) {
    fs::permissions(scratch / name, fs::perms(mode));
  }
  int mode(const fs::path& name) const {
    return static_cast<int>(fs::status(scratch / name).permissions());
  }
  std::set<std::string> tree(const fs::path& name) const {
    std::set<std::string> paths;
    for (const auto& entry : fs::recursive_directory_iterator(scratch / name)) {
      if (entry.is_symlink() || !entry.is_directory())
        paths.insert(entry.path().lexically_relative(scratch / name).generic_string());
    }
    return paths;
  }
  static std::set<std::string> account_of(const files::Transfer& transfer) {
    std::set<std::string> lines;
    for (const files::Omission& item : transfer.left_out)
      lines.insert(item.name + " " + item.reason);
    for (const files::Renaming& item : transfer.renamed)
      lines.insert(item.name + " -> " + item.stored_as);
    return lines;
  }

  using Lines = std::set<std::string>;

  Scratch scratch;
  Testbed bed{3};
  Member& alice = bed.add(Site::open);
  Member& bob = bed.add(Site::open);
  files::SendOptions options;
  std::uint64_t received = 0;
  /// Of the last transfer: the bytes both ways, and whether it threw `Incomplete`.
  std::uint64_t traffic = 0;
  bool failed = false;
  std::optional<files::Receiver> receiver;

 private:
  std::uint64_t traffic_so_far() const {
    return alice.host.traffic().bytes_sent + alice.host.traffic().bytes_received;
  }

  fs::file_time_type clock_ = fs::file_time_type::clock::now() - 1000h;
  decltype(umask(0)) old_mask_ = umask(022);
};

}  // namespace warren::test
