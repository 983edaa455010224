// Runs the real program against the real writer and a scripted control socket.
#pragma once

#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>

#include <thread>
#include <vector>

#include "export/fixture.h"

#define EXPECT_HAS(text, part) EXPECT_PRED_FORMAT2(testing::IsSubstring, part, text)
#define EXPECT_LACKS(text, part) EXPECT_PRED_FORMAT2(testing::IsNotSubstring, part, text)

inline std::string read_file(const std::string &path)
{
    std::string text;
    char block[4096];
    int fd = open(path.c_str(), O_RDONLY | O_CLOEXEC);
    for (ssize_t size; (size = read(fd, block, sizeof(block))) > 0;)
        text.append(block, size);
    close(fd);
    return text;
}

inline void write_file(const std::string &path, const std::string &text, mode_t mode = 0644)
{
    int fd = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, mode);
    ASSERT_EQ(write(fd, text.data(), text.size()), (ssize_t)text.size()) << path;
    close(fd);
}

class Cli : public WithExport
{
  protected:
    using Words = std::vector<std::string>;
    static constexpr int patience_ms = 20000;

    std::string program = TREEBEAT_PATH;
    std::string out, err, request;
    pid_t pid = 0;
    int out_fd = -1, held_connection = -1;
    std::thread server;

    void TearDown() override
    {
        if (pid != 0) {
            kill(pid, SIGKILL);
            finish();
        }
        WithExport::TearDown();
    }

    // Gives `reply` to the next request, which is kept in `request`.
    void answer(const std::string &reply, bool hang_up = true)
    {
        sockaddr_un name{AF_UNIX};
        snprintf(name.sun_path, sizeof(name.sun_path), "%s/control.sock", dir.c_str());
        unlink(name.sun_path);
        int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
        ASSERT_EQ(bind(listener, (sockaddr *)&name, sizeof(name)), 0);
        listen(listener, 1);
        request.clear();
        server = std::thread([this, listener, reply, hang_up] {
            pollfd ready{listener, POLLIN, 0};
            int fd = poll(&ready, 1, patience_ms) == 1 ? accept(listener, nullptr, nullptr) : -1;
            close(listener);
            for (char c; read(fd, &c, 1) == 1 && c != '\n';)
                request += c;
            send(fd, reply.data(), reply.size(), MSG_NOSIGNAL);
            if (hang_up)
                close(fd);
            else
                held_connection = fd;
        });
    }

    static std::string item(const std::string &json) { return "{\"item\":" + json + "}\n"; }
    static std::string result(const std::string &json = "{}")
    {
        return "{\"ok\":true,\"result\":" + json + "}\n";
    }

    // With a size, the program gets a terminal; otherwise a pipe.
    void start(Words words, winsize terminal = {})
    {
        words.insert(words.begin(), program);
        Words variables = {"TREEBEAT_RUN_DIR=" + dir, "TERM=xterm", "TMPDIR=" + dir,
                           "PATH=" + dir + "/bin"};
        std::vector<char *> argv = pointers(words), environment = pointers(variables);
        int ends[2];
        ASSERT_EQ(terminal.ws_col != 0 ? openpty(&ends[0], &ends[1], nullptr, nullptr, &terminal)
                                       : pipe(ends),
                  0);
        int err_fd = open((dir + "/stderr").c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600);
        int in_fd = terminal.ws_col != 0 ? dup(ends[1])
                                         : open((dir + "/stdin").c_str(), O_RDONLY | O_CREAT, 0600);
        pid = fork();
        if (pid == 0) {
            dup2(in_fd, 0);
            dup2(ends[1], 1);
            dup2(err_fd, 2);
            closefrom(3);
            execve(argv[0], argv.data(), environment.data());
            _exit(127);
        }
        for (int fd : {in_fd, ends[1], err_fd})
            close(fd);
        out_fd = ends[0];
        out.clear();
    }

    // Reads until `text` has come; false if it never does.
    bool await(const std::string &text)
    {
        while (out.find(text) == std::string::npos) {
            if (!read_more())
                return false;
        }
        return true;
    }

    // Returns the exit status; -1 for a signal.
    int finish()
    {
        while (read_more()) {
        }
        if (timed_out)
            kill(pid, SIGKILL);
        int status = 0;
        waitpid(pid, &status, 0);
        pid = 0;
        if (server.joinable())
            server.join();
        close(out_fd);
        close(held_connection);
        held_connection = -1;
        err = read_file(dir + "/stderr");
        return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
    }

    int run(const Words &words, winsize terminal = {})
    {
        start(words, terminal);
        return finish();
    }

    // The widest line of the output, counting the tests' three-byte characters as two columns.
    size_t widest_line() const
    {
        size_t widest = 0, width = 0;
        for (unsigned char c : out) {
            width = c == '\n' ? 0 : width + (c >= 0xe0 ? 2 : (c & 0xc0) != 0x80);
            widest = std::max(widest, width);
        }
        return widest;
    }

  private:
    bool timed_out = false;

    static std::vector<char *> pointers(Words &words)
    {
        std::vector<char *> list(words.size() + 1);
        for (size_t i = 0; i < words.size(); i++)
            list[i] = words[i].data();
        return list;
    }

    bool read_more()
    {
        char block[65536];
        pollfd ready{out_fd, POLLIN, 0};
        timed_out = poll(&ready, 1, patience_ms) != 1;
        ssize_t size = timed_out ? 0 : read(out_fd, block, sizeof(block));
        out.append(block, size > 0 ? size : 0);
        return size > 0;
    }
};
