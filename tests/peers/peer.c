#include "peer.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_SECOND INT64_C(1000000000)

static FILE *report;

void peer_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _exit(1);
}

static uint32_t number(const char *text) {
    char *end;
    unsigned long long value = strtoull(text, &end, 10);
    if (end == text || (*end && *end != '\n') || value > UINT32_MAX)
        peer_fail("not a number: %s", text);
    return (uint32_t)value;
}

static void add_dataset(struct options *options, const char *name) {
    const struct dataset *dataset = dataset_named(name);
    if (!dataset || options->dataset_count == MAX_DATASETS)
        peer_fail("unknown dataset, or one too many: %s", name);
    options->datasets[options->dataset_count++] = dataset;
}

struct options peer_start(int argc, char **argv) {
    static const struct option known[] = {
        {"dataset", required_argument, NULL, 'd'},
        {"interface", required_argument, NULL, 'i'},
        {"count", required_argument, NULL, 'c'},
        {"rate", required_argument, NULL, 'r'},
        {"url", required_argument, NULL, 'u'},
        {"destination", required_argument, NULL, 'D'},
        {"layout", required_argument, NULL, 'l'},
        {"encoding", required_argument, NULL, 'e'},
        {"publisher-id", required_argument, NULL, 'P'},
        {"writer-group-id", required_argument, NULL, 'G'},
        {"dataset-writer-id", required_argument, NULL, 'W'},
        {"delta-frames", required_argument, NULL, 'F'},
        {"security", required_argument, NULL, 's'},
        {"key", required_argument, NULL, 'k'},
        {"token-id", required_argument, NULL, 'T'},
        {"topic", required_argument, NULL, 't'},
        {"partition", required_argument, NULL, 'a'},
        {"multicast", required_argument, NULL, 'm'},
        {"peer", required_argument, NULL, 'p'},
        {"lease", required_argument, NULL, 'L'},
        {"reliable", no_argument, NULL, 'R'},
        {"xcdr2", no_argument, NULL, '2'},
        {"hide-type", no_argument, NULL, 'h'},
        {0},
    };
    struct options o = {
        .rate = 100, .url = "opc.udp://239.0.0.1:4840", .layout = "dynamic", .encoding = "variant",
        .publisher_id = 1, .writer_group_id = 1, .dataset_writer_id = 1, .token_id = 1, .key = "",
        .topic = "test", .multicast = "on", .lease = "60s",
    };
    for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        switch (option) {
        case 'd': add_dataset(&o, optarg); break;
        case 'i': o.interface = optarg; break;
        case 'c': o.count = number(optarg); break;
        case 'r': o.rate = number(optarg); break;
        case 'u': o.url = optarg; break;
        case 'D': o.destination = optarg; break;
        case 'l': o.layout = optarg; break;
        case 'e': o.encoding = optarg; break;
        case 'P': o.publisher_id = number(optarg); break;
        case 'G': o.writer_group_id = number(optarg); break;
        case 'W': o.dataset_writer_id = number(optarg); break;
        case 'F': o.delta_frames = number(optarg); break;
        case 's': o.security = optarg; break;
        case 'k': o.key = optarg; break;
        case 'T': o.token_id = number(optarg); break;
        case 't': o.topic = optarg; break;
        case 'a': o.partition = optarg; break;
        case 'm': o.multicast = optarg; break;
        case 'p': o.peer = optarg; break;
        case 'L': o.lease = optarg; break;
        case 'R': o.reliable = true; break;
        case '2': o.xcdr2 = true; break;
        case 'h': o.hide_type = true; break;
        default: exit(2);
        }
    }
    const char *role = optind + 1 == argc ? argv[optind] : "";
    o.write = strcmp(role, "write") == 0;
    if ((!o.write && strcmp(role, "read") != 0) || !o.dataset_count || !o.interface || !o.rate)
        peer_fail("usage: %s read|write --dataset NAME --interface NAME [OPTION]...", argv[0]);

    report = fdopen(dup(STDOUT_FILENO), "w");
    if (!report || dup2(STDERR_FILENO, STDOUT_FILENO) < 0)
        peer_fail("cannot set up the output");
    setlinebuf(report);
    setlinebuf(stdout);
    return o;
}

void report_ready(void) { fputs("ready\n", report); }

void report_matched(int endpoints) { fprintf(report, "matched %d\n", endpoints); }

static void print_values(const struct dataset *dataset, const struct sample *sample, bool keys) {
    for (size_t i = 0; i < dataset->field_count; i++)
        if (!keys || dataset->fields[i].key)
            value_print(report, &dataset->fields[i], &sample->values[i]);
    fputc('\n', report);
}

void report_sample(const struct dataset *dataset, const struct sample *sample) {
    flockfile(report);
    fprintf(report, "sample %s %" PRId64, dataset->name, sample->time);
    print_values(dataset, sample, false);
    funlockfile(report);
}

void report_instance(const struct dataset *dataset, const char *state, const struct sample *keys) {
    flockfile(report);
    fprintf(report, "%s %s", state, dataset->name);
    print_values(dataset, keys, true);
    funlockfile(report);
}

void element_set_bytes(struct element *element, const void *bytes, size_t length) {
    if (length > MAX_BYTES)
        peer_fail("received a string of %zu bytes", length);
    if (length)
        memcpy(element->as.bytes, bytes, length);
    element->as.bytes[length] = 0;
    element->length = length;
}

void value_set_count(struct value *value, size_t count) {
    if (count > MAX_ELEMENTS)
        peer_fail("received an array of %zu elements", count);
    value->count = count;
}

static int64_t now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * NS_PER_SECOND + time.tv_nsec;
}

static void sleep_until(int64_t monotonic) {
    struct timespec time = {monotonic / NS_PER_SECOND, monotonic % NS_PER_SECOND};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

void write_on_request(const struct options *options,
                      void (*write)(void *context, const struct sample *samples), void *context) {
    static struct sample samples[MAX_DATASETS];
    uint32_t counter = 0;
    char line[32];
    for (uint32_t count = options->count;; count = number(line)) {
        int64_t start = now(CLOCK_MONOTONIC);
        for (uint32_t n = 0; n < count; n++, counter++) {
            sleep_until(start + n * NS_PER_SECOND / options->rate);
            /* In whole OPC UA ticks, and a minute old, so that no other stamp can pass for it. */
            int64_t time = now(CLOCK_REALTIME) / 100 * 100 - 60 * NS_PER_SECOND;
            for (size_t i = 0; i < options->dataset_count; i++) {
                sample_make(options->datasets[i], counter, &samples[i]);
                samples[i].time = time;
            }
            write(context, samples);
            for (size_t i = 0; i < options->dataset_count; i++)
                report_sample(options->datasets[i], &samples[i]);
        }
        if (!fgets(line, sizeof line, stdin))
            return;
    }
}

void wait_for_end_of_input(void) {
    while (getchar() != EOF) {
    }
}
