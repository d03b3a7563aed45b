/* Cyclone DDS 0.10 in the matrix of types. See ../README.md. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <dds/dds.h>

#include "matrix/types.h"

enum { POLL_MS = 20, MAX_CASES = 64 };

#define TYPES(X) \
    X(Plain) X(Growing) X(Changing) X(Sparse) X(Longer) X(Shorter) X(Shuffled) X(PlainLonger) \
    X(Retyped) X(Rekeyed)

#define PRINTER(T) \
    static void print_##T(const char *name, const void *sample) { \
        const cell_##T *s = sample; \
        printf("sample %s %d %g %s\n", name, s->axis, (double)s->position, s->label); \
    }
TYPES(PRINTER)

#define ROW(T) {#T, &cell_##T##_desc, print_##T},
static const struct type {
    const char *name;
    const dds_topic_descriptor_t *descriptor;
    void (*print)(const char *name, const void *sample);
} types[] = {TYPES(ROW)};

struct echo {
    const char *name;
    const struct type *type;
    dds_entity_t reader, writer;
    uint32_t matched;
};

static dds_entity_t topic(dds_entity_t participant, const struct echo *e, const char *direction) {
    char name[128];
    snprintf(name, sizeof name, "%s/%s", direction, e->name);
    return dds_create_topic(participant, e->type->descriptor, name, NULL, NULL);
}

static struct echo open_echo(dds_entity_t participant, char *argument) {
    struct echo e = {.name = strtok(argument, ":")};
    const char *type = strtok(NULL, ":"), *representation = strtok(NULL, ":");
    for (size_t i = 0; representation && i < sizeof types / sizeof *types; i++)
        if (!strcmp(types[i].name, type))
            e.type = &types[i];
    if (!e.type) {
        fprintf(stderr, "bad case %s\n", argument);
        exit(2);
    }
    dds_data_representation_id_t id = strcmp(representation, "XCDR1")
                                          ? DDS_DATA_REPRESENTATION_XCDR2
                                          : DDS_DATA_REPRESENTATION_XCDR1;
    dds_qos_t *qos = dds_create_qos();
    dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_SECS(10));
    dds_qset_data_representation(qos, 1, &id);
    e.reader = dds_create_reader(participant, topic(participant, &e, "in"), qos, NULL);
    e.writer = dds_create_writer(participant, topic(participant, &e, "out"), qos, NULL);
    dds_delete_qos(qos);
    if (e.reader < 0 || e.writer < 0)
        printf("refused %s\n", e.name);
    return e;
}

static void serve(struct echo *e) {
    dds_subscription_matched_status_t writers;
    dds_publication_matched_status_t readers;
    if (dds_get_subscription_matched_status(e->reader, &writers) ||
        dds_get_publication_matched_status(e->writer, &readers))
        return;
    if (e->matched != writers.current_count + readers.current_count) {
        e->matched = writers.current_count + readers.current_count;
        printf("matched %s %u\n", e->name, e->matched);
    }
    void *sample = NULL;
    dds_sample_info_t info;
    if (dds_take(e->reader, &sample, &info, 1, 1) < 1)
        return;
    if (info.valid_data) {
        e->type->print(e->name, sample);
        dds_write(e->writer, sample);
    }
    dds_return_loan(e->reader, &sample, 1);
}

int main(int argc, char **argv) {
    if (argc < 3 || argc - 2 > MAX_CASES)
        return 2;
    setvbuf(stdout, NULL, _IOLBF, 0);
    char configuration[256];
    snprintf(configuration, sizeof configuration,
             "<General><Interfaces><NetworkInterface name=\"%s\"/></Interfaces></General>"
             "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>",
             argv[1]);
    setenv("CYCLONEDDS_URI", configuration, 1);
    dds_entity_t participant = dds_create_participant(0, NULL, NULL);
    if (participant < 0)
        return 1;
    struct echo echoes[MAX_CASES];
    for (int i = 2; i < argc; i++)
        echoes[i - 2] = open_echo(participant, argv[i]);
    puts("ready");
    for (struct pollfd input = {.events = POLLIN}; poll(&input, 1, POLL_MS) == 0;)
        for (int i = 0; i < argc - 2; i++)
            serve(&echoes[i]);
    dds_delete(participant);
}
