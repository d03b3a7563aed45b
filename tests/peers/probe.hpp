// What the compiled QoS probes share: the commands and the output that README.md describes.
#pragma once

#include <poll.h>
#include <unistd.h>

#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <vector>

namespace probe {

struct Sample {
    std::string name;
    uint32_t value = 0;
    std::vector<uint8_t> blob;
};

inline std::vector<uint8_t> pattern(uint32_t value, size_t size) {
    std::vector<uint8_t> blob(size);
    for (size_t i = 0; i < size; i++)
        blob[i] = static_cast<uint8_t>(i % 251 + value);
    return blob;
}

inline void require(bool holds, const char *what) {
    if (!holds) {
        std::fprintf(stderr, "cannot %s\n", what);
        std::_Exit(1);
    }
}

struct Policies : std::map<std::string, std::string> {
    bool is(const char *key, const char *value) const { return count(key) && at(key) == value; }
    int number(const char *key) const { return count(key) ? std::stoi(at(key)) : 0; }
    int64_t nanos(const char *key) const { return number(key) * INT64_C(1000000); }
};

class Endpoint {
  public:
    std::string id;
    virtual ~Endpoint() = default;
    // `verb` is write, dispose or unregister.
    virtual void change(const std::string &verb, Sample &sample, int64_t time) = 0;
    // Reports what is new.
    virtual void look() = 0;

  protected:
    void count(const char *what, long number) {
        if (counts[what] != number)
            std::printf("%s %s %ld\n", what, id.c_str(), counts[what] = number);
    }
    void sample(const std::string &handle, const Sample &s) {
        names[handle] = s.name;
        bool intact = s.blob == pattern(s.value, s.blob.size());
        std::printf("%s %s %s %u %zu\n", intact ? "sample" : "corrupt", id.c_str(), s.name.c_str(),
                    s.value, s.blob.size());
    }
    void ended(const std::string &handle, bool disposed) {
        std::printf("%s %s %s\n", disposed ? "disposed" : "no_writers", id.c_str(),
                    names[handle].c_str());
    }

  private:
    std::map<std::string, long> counts;
    std::map<std::string, std::string> names;
};

// `create` takes whether the endpoint writes, its topic and its policies.
template <typename Create> [[noreturn]] void serve(Create create) {
    std::map<std::string, std::unique_ptr<Endpoint>> endpoints;
    auto obey = [&](std::istringstream words) {
        std::string verb, id, word;
        words >> verb >> id >> word;
        if (verb == "writer" || verb == "reader") {
            Policies policies;
            for (std::string pair; words >> pair;)
                policies[pair.substr(0, pair.find('='))] = pair.substr(pair.find('=') + 1);
            (endpoints[id] = create(verb == "writer", word, policies))->id = id;
            return;
        }
        Sample sample{word, 0, {}};
        size_t size = 0;
        int age = 0;
        words >> sample.value >> size >> age;
        sample.blob = pattern(sample.value, size);
        auto time = std::chrono::system_clock::now() - std::chrono::seconds(age);
        auto nanos = std::chrono::nanoseconds(time.time_since_epoch());
        endpoints.at(id)->change(verb, sample, nanos.count());
    };
    std::puts("ready");
    for (std::string input;;) {
        std::fflush(stdout);
        if (pollfd waiting{0, POLLIN, 0}; poll(&waiting, 1, 20) > 0) {
            char bytes[4096];
            ssize_t length = read(0, bytes, sizeof bytes);
            if (length <= 0)
                std::_Exit(0);
            input.append(bytes, static_cast<size_t>(length));
        }
        for (size_t end; (end = input.find('\n')) != input.npos; input.erase(0, end + 1))
            obey(std::istringstream(input.substr(0, end)));
        for (auto &[id, endpoint] : endpoints)
            endpoint->look();
    }
}

} // namespace probe
