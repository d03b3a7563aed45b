/* Both ends of the gateway's OPC UA server: a reliable Cyclone DDS writer of many instances, and an
 * open62541 client.
 *
 *   instances INTERFACE URL INSTANCES
 *
 * Each line of standard input is a command, and is answered with a line of numbers:
 *
 *   fill              nanoseconds until the client read the last instance, nanoseconds to browse
 *                     them all, and how many it found
 *   stream RATE MS    samples written, nanoseconds taken, watched instances that did not end on
 *                     their last value, and the p50, p99 and greatest age of a value at the client
 */
#include <dds/dds.h>
#include <open62541/client_config_default.h>
#include <open62541/client_highlevel.h>
#include <open62541/client_subscriptions.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "items_types.h"

#define WATCHED 1000
#define MOST_AGES 1000000
#define PATIENCE DDS_SECS(60)

static UA_Client *client;
static dds_entity_t writer;
static uint32_t instances;
static unsigned long rate, samples;
static dds_time_t written[WATCHED], seen[WATCHED], streamed;
static dds_duration_t ages[MOST_AGES];
static size_t age_count;
static atomic_bool streaming;

static void require(bool holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "instances: %s failed\n", what);
        _Exit(1);
    }
}

static void write_instance(uint32_t id) {
    Stamped sample = {.id = id, .time = dds_time()};
    require(!dds_write(writer, &sample), "a write");
    if (id < WATCHED)
        written[id] = sample.time;
}

static UA_NodeId time_of(uint32_t id) {
    char path[64];
    snprintf(path, sizeof path, "Domain_0.served.Instance_%u.time", id);
    return UA_NODEID_STRING_ALLOC(2, path);
}

static bool exists(UA_NodeId node) {
    UA_Variant value;
    return !UA_Client_readValueAttribute(client, node, &value);
}

static size_t browse(void) {
    UA_BrowseDescription wanted = {.nodeId = UA_NODEID_STRING(2, "Domain_0.served"),
                                   .referenceTypeId = UA_NS0ID(HASCOMPONENT),
                                   .nodeClassMask = UA_NODECLASS_VARIABLE,
                                   .resultMask = UA_BROWSERESULTMASK_ALL};
    UA_BrowseResult page = UA_Client_browse(client, NULL, 0, &wanted);
    size_t found = page.referencesSize;
    while (page.continuationPoint.length) {
        UA_BrowseResult next = UA_Client_browseNext(client, false, page.continuationPoint);
        UA_BrowseResult_clear(&page);
        page = next;
        found += page.referencesSize;
    }
    return found;
}

static void fill(void) {
    UA_NodeId last = time_of(instances - 1);
    dds_time_t start = dds_time();
    for (uint32_t id = 0; id < instances; id++)
        write_instance(id);
    dds_write_flush(writer);
    for (; !exists(last); dds_sleepfor(DDS_USECS(200)))
        require(dds_time() < start + PATIENCE, "filling");
    dds_time_t filled = dds_time();
    size_t found = browse();
    printf("%ld %ld %zu\n", filled - start, dds_time() - filled, found);
}

static void changed(UA_Client *, UA_UInt32, void *, UA_UInt32, void *place, UA_DataValue *value) {
    if (value->value.type != &UA_TYPES[UA_TYPES_INT64])
        return;
    dds_time_t time = *(dds_time_t *)place = *(UA_Int64 *)value->value.data;
    if (streaming && age_count < MOST_AGES)
        ages[age_count++] = dds_time() - time;
}

static void run_until_current(size_t *stale) {
    for (dds_time_t end = dds_time() + PATIENCE; dds_time() < end;) {
        UA_Client_run_iterate(client, 5);
        if (streaming)
            continue;
        *stale = 0;
        for (size_t id = 0; id < WATCHED; id++)
            *stale += seen[id] != written[id];
        if (!*stale)
            return;
    }
}

static void subscribe(void) {
    UA_CreateSubscriptionRequest request = UA_CreateSubscriptionRequest_default();
    request.requestedPublishingInterval = 50;
    UA_UInt32 subscription = UA_Client_Subscriptions_create(client, request, NULL, NULL, NULL).subscriptionId;
    for (uint32_t id = 0; id < WATCHED; id++) {
        UA_MonitoredItemCreateRequest item = UA_MonitoredItemCreateRequest_default(time_of(id));
        item.requestedParameters.samplingInterval = 0;
        require(!UA_Client_MonitoredItems_createDataChange(client, subscription, UA_TIMESTAMPSTORETURN_BOTH,
                                                           item, &seen[id], changed, NULL)
                     .statusCode,
                "monitoring");
    }
}

/* A batch each millisecond. The step is a prime, so that the watched instances are spread out. */
static void *pace(void *) {
    dds_time_t start = dds_time();
    for (unsigned long done = 0; done < samples;) {
        dds_sleepfor(DDS_MSECS(1));
        unsigned long due = (unsigned long)(dds_time() - start) * rate / DDS_SECS(1);
        for (; done < due && done < samples; done++)
            write_instance((uint32_t)(done * 7919 % instances));
        dds_write_flush(writer);
    }
    require(!dds_wait_for_acks(writer, PATIENCE), "acknowledging");
    streamed = dds_time() - start;
    streaming = false;
    return NULL;
}

static int ascending(const void *one, const void *other) {
    dds_duration_t a = *(const dds_duration_t *)one, b = *(const dds_duration_t *)other;
    return (a > b) - (a < b);
}

static void stream(void) {
    size_t stale = WATCHED;
    subscribe();
    run_until_current(&stale);
    pthread_t thread;
    streaming = true;
    require(!pthread_create(&thread, NULL, pace, NULL), "a thread");
    while (streaming)
        UA_Client_run_iterate(client, 5);
    pthread_join(thread, NULL);
    run_until_current(&stale);
    qsort(ages, age_count, sizeof *ages, ascending);
    size_t last = age_count ? age_count - 1 : 0;
    printf("%lu %ld %zu %ld %ld %ld\n", samples, streamed, stale, ages[last / 2], ages[last * 99 / 100], ages[last]);
}

static void start_writer(const char *interface) {
    char settings[256];
    snprintf(settings, sizeof settings,
             "<General><Interfaces><NetworkInterface name=\"%s\"/></Interfaces></General>"
             "<Internal><WriteBatch>true</WriteBatch></Internal>",
             interface);
    require(dds_create_domain(0, settings) > 0, "joining the domain");
    dds_entity_t participant = dds_create_participant(0, NULL, NULL);
    dds_qos_t *qos = dds_create_qos();
    dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, PATIENCE);
    dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
    writer = dds_create_writer(participant, dds_create_topic(participant, &Stamped_desc, "served", NULL, NULL), qos, NULL);
    dds_publication_matched_status_t matched = {0};
    for (dds_time_t end = dds_time() + PATIENCE; !matched.current_count; dds_sleepfor(DDS_MSECS(5)))
        require(dds_time() < end && !dds_get_publication_matched_status(writer, &matched), "matching");
}

int main(int argc, char **argv) {
    require(argc == 4, "usage: instances INTERFACE URL INSTANCES;");
    setvbuf(stdout, NULL, _IOLBF, 0);
    instances = (uint32_t)atoi(argv[3]);
    require(instances >= WATCHED, "the size");
    start_writer(argv[1]);
    UA_ClientConfig config = {0};
    require(!UA_ClientConfig_setDefault(&config), "the client's configuration");
    config.logging->log = NULL;
    config.timeout = PATIENCE / DDS_MSECS(1);
    client = UA_Client_newWithConfig(&config);
    UA_StatusCode connected = UA_Client_connect(client, argv[2]);
    require(!connected, UA_StatusCode_name(connected));
    puts("ready");
    unsigned long milliseconds;
    for (char line[64]; fgets(line, sizeof line, stdin);) {
        if (sscanf(line, "stream %lu %lu", &rate, &milliseconds) == 2) {
            samples = rate * milliseconds / 1000;
            stream();
        } else {
            fill();
        }
    }
    _Exit(0);
}
