/* Both ends of a subscription bridge: an open62541 server whose items count up at 10 Hz, and a
 * Cyclone DDS reader that checks each count.
 *
 *   items INTERFACE ITEMS ITEMS_PER_SAMPLE
 *
 * Each line of standard input is a number of steps. The answer is how many changes were made, how
 * many of them arrived, and how many values ran backwards or ahead.
 */
#include <dds/dds.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "items_types.h"

#define DOMAIN 1
#define BATCH 256
#define PERIOD DDS_MSECS(100)
#define PATIENCE DDS_SECS(5)

static UA_Server *server;
static dds_entity_t reader;
static uint32_t items, width, *latest;
static atomic_uint count, up_to_date;
static atomic_ulong arrived, wrong;
static pthread_mutex_t ledger = PTHREAD_MUTEX_INITIALIZER;

static void require(bool holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "items: %s failed\n", what);
        _Exit(1);
    }
}

/* Both types are nothing but counts, after the number of the sample's group of items. */
static void record(const uint32_t *sample) {
    for (uint32_t member = 0; member < width; member++) {
        uint64_t item = (uint64_t)sample[0] * width + member;
        uint32_t value = sample[1 + member];
        if (item >= items || value < latest[item] || value > count) {
            wrong++;
        } else if (value > latest[item]) {
            latest[item] = value;
            arrived++;
            up_to_date += value == count;
        }
    }
}

static void take(dds_entity_t from, void *unused) {
    static Wide samples[BATCH];
    static void *pointers[BATCH];
    static dds_sample_info_t infos[BATCH];
    (void)unused;
    for (int at = 0; at < BATCH; at++)
        pointers[at] = &samples[at];
    pthread_mutex_lock(&ledger);
    for (int taken; (taken = dds_take(from, pointers, infos, BATCH, BATCH)) > 0;)
        for (int at = 0; at < taken; at++)
            if (infos[at].valid_data)
                record(pointers[at]);
    pthread_mutex_unlock(&ledger);
}

static void step(void) {
    pthread_mutex_lock(&ledger);
    uint32_t value = ++count;
    up_to_date = 0;
    pthread_mutex_unlock(&ledger);
    UA_Variant variant;
    UA_Variant_setScalar(&variant, &value, &UA_TYPES[UA_TYPES_UINT32]);
    for (uint32_t item = 0; item < items; item++)
        require(!UA_Server_writeValue(server, UA_NODEID_NUMERIC(1, item + 1), variant), "a write");
}

static void *obey(void *unused) {
    for (unsigned long steps; scanf("%lu", &steps) == 1;) {
        arrived = wrong = 0;
        dds_time_t start = dds_time();
        for (unsigned long done = 0; done < steps; done++) {
            dds_duration_t early = start + (dds_time_t)done * PERIOD - dds_time();
            dds_sleepfor(early > 0 ? early : 0);
            step();
        }
        for (dds_time_t end = dds_time() + PATIENCE; up_to_date < items && dds_time() < end;)
            dds_sleepfor(DDS_MSECS(1));
        printf("%lu %lu %lu\n", steps * items, arrived, wrong);
    }
    _Exit(0);
    return unused;
}

static void start_server(void) {
    /* Its log would go to standard output. */
    static UA_Logger silent;
    UA_ServerConfig config = {.logging = &silent};
    require(!UA_ServerConfig_setDefault(&config), "the server's configuration");
    config.samplingIntervalLimits.min = 0;
    config.maxNotificationsPerPublish = items;
    server = UA_Server_newWithConfig(&config);
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    UA_Variant_setScalar(&attributes.value, &(UA_UInt32){0}, &UA_TYPES[UA_TYPES_UINT32]);
    for (uint32_t item = 0; item < items; item++)
        require(!UA_Server_addVariableNode(server, UA_NODEID_NUMERIC(1, item + 1),
                                           UA_NS0ID(OBJECTSFOLDER), UA_NS0ID(ORGANIZES),
                                           UA_QUALIFIEDNAME(1, "item"),
                                           UA_NS0ID(BASEDATAVARIABLETYPE), attributes, NULL, NULL),
                "adding an item");
    require(!UA_Server_run_startup(server), "starting the server");
}

static void start_reader(const char *interface) {
    char settings[256];
    snprintf(settings, sizeof settings,
             "<General><Interfaces><NetworkInterface name=\"%s\"/></Interfaces></General>", interface);
    require(dds_create_domain(DOMAIN, settings) > 0, "joining the domain");
    dds_entity_t participant = dds_create_participant(DOMAIN, NULL, NULL);
    dds_entity_t topic =
        dds_create_topic(participant, width == 1 ? &Single_desc : &Wide_desc, "items", NULL, NULL);
    dds_qos_t *qos = dds_create_qos();
    dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, PATIENCE);
    dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
    dds_listener_t *listener = dds_create_listener(NULL);
    dds_lset_data_available(listener, take);
    reader = dds_create_reader(participant, topic, qos, listener);
    require(reader > 0, "creating the reader");
}

int main(int argc, char **argv) {
    require(argc == 4, "usage: items INTERFACE ITEMS ITEMS_PER_SAMPLE;");
    setvbuf(stdout, NULL, _IOLBF, 0);
    items = (uint32_t)atoi(argv[2]);
    width = (uint32_t)atoi(argv[3]);
    latest = calloc(items, sizeof *latest);
    require(latest && (width == 1 || width == sizeof(Wide) / sizeof(uint32_t) - 1), "the sizes");
    start_server();
    start_reader(argv[1]);
    puts("ready");
    pthread_t thread;
    require(!pthread_create(&thread, NULL, obey, NULL), "a thread");
    for (;;)
        UA_Server_run_iterate(server, true);
}
