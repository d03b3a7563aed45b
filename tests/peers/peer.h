/* What the peers share: the command line, the output lines, and the pace of writing. */
#ifndef PEER_H
#define PEER_H

#include "datasets.h"

enum { MAX_DATASETS = 4 };

/* README.md describes each. */
struct options {
    bool write;
    const struct dataset *datasets[MAX_DATASETS];
    size_t dataset_count;
    const char *interface;
    uint32_t count, rate;

    const char *url, *destination, *layout, *encoding, *security, *key;
    uint32_t publisher_id, writer_group_id, dataset_writer_id, token_id, delta_frames;

    const char *topic, *partition, *multicast, *peer, *lease;
    bool reliable, xcdr2, hide_type;
};

/* Also sends what the libraries print to standard error. */
struct options peer_start(int argc, char **argv);

void peer_fail(const char *format, ...) __attribute__((noreturn, format(printf, 1, 2)));

/* Each prints one line, and may be called from any thread. */
void report_ready(void);
void report_matched(int endpoints);
void report_sample(const struct dataset *dataset, const struct sample *sample);
void report_instance(const struct dataset *dataset, const char *state, const struct sample *keys);

/* Fails past MAX_BYTES. */
void element_set_bytes(struct element *element, const void *bytes, size_t length);

/* Fails past MAX_ELEMENTS. */
void value_set_count(struct value *value, size_t count);

/* Calls `write` with a sample of each dataset, `count` times, and then as many more times as each
 * line of standard input says. Returns when that ends. */
void write_on_request(const struct options *options,
                      void (*write)(void *context, const struct sample *samples), void *context);

void wait_for_end_of_input(void);

#endif
