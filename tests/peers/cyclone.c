/* A Cyclone DDS reader or writer, on the types that idlc makes of datasets.idl. */
#include <dds/dds.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "idl/datasets.h"
#include "peer.h"

static const struct dataset *dataset;
static const dds_topic_descriptor_t *descriptor;
static size_t offsets[MAX_FIELDS];

static dds_entity_t check(dds_return_t result, const char *what) {
    if (result < 0)
        peer_fail("%s: %s", what, dds_strretcode(result));
    return result;
}

/* The C mapping: a bounded string is an array, another a pointer, and a ByteString a sequence. */
static size_t element_size(const struct field *field) {
    if (field->type == TYPE_STRING)
        return field->max_length ? field->max_length + 1 : sizeof(char *);
    return field->type == TYPE_BYTESTRING ? sizeof(dds_sequence_t) : fixed_size(field->type);
}

static size_t member_alignment(const struct field *field) {
    if (field->array || field->type == TYPE_BYTESTRING)
        return alignof(dds_sequence_t);
    if (field->type == TYPE_STRING)
        return field->max_length ? 1 : alignof(char *);
    return field->type == TYPE_GUID ? alignof(Guid) : fixed_size(field->type);
}

static size_t round_up(size_t size, size_t unit) { return (size + unit - 1) / unit * unit; }

static void find_type(void) {
    const dds_topic_descriptor_t *all[] = {&Axis_desc, &Scalars_desc, &Currents_desc, &Arrays_desc};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++)
        if (strcmp(all[i]->m_typename, dataset->name) == 0)
            descriptor = all[i];
    size_t end = 0;
    for (size_t i = 0; i < dataset->field_count; i++) {
        const struct field *field = &dataset->fields[i];
        offsets[i] = round_up(end, member_alignment(field));
        end = offsets[i] + (field->array ? sizeof(dds_sequence_t) : element_size(field));
    }
    if (!descriptor || round_up(end, descriptor->m_align) != descriptor->m_size)
        peer_fail("datasets.idl and datasets.c disagree on %s", dataset->name);
}

/* Strings are borrowed from `element`. */
static void store_element(void *to, const struct field *field, const struct element *element) {
    uint8_t *bytes = (uint8_t *)element->as.bytes;
    uint32_t length = (uint32_t)element->length;
    if (field->type == TYPE_BYTESTRING)
        *(dds_sequence_t *)to = (dds_sequence_t){length, length, bytes, false};
    else if (field->type == TYPE_STRING && !field->max_length)
        *(uint8_t **)to = bytes;
    else
        memcpy(to, &element->as, element_size(field));
}

static void load_element(const void *from, const struct field *field, struct element *element) {
    if (field->type == TYPE_BYTESTRING) {
        const dds_sequence_t *sequence = from;
        element_set_bytes(element, sequence->_buffer, sequence->_length);
    } else if (field->type == TYPE_STRING) {
        const char *string = field->max_length ? from : *(char *const *)from;
        element_set_bytes(element, string, strlen(string));
    } else {
        memcpy(&element->as, from, element_size(field));
    }
}

static void write_sample(void *writer, const struct sample *sample) {
    static dds_sequence_t members[MAX_FIELDS], buffers[MAX_FIELDS][MAX_ELEMENTS];
    for (size_t i = 0; i < dataset->field_count; i++) {
        const struct field *field = &dataset->fields[i];
        uint32_t count = (uint32_t)sample->values[i].count;
        uint8_t *to = (uint8_t *)members + offsets[i];
        if (field->array) {
            dds_sequence_t sequence = {count, count, (uint8_t *)buffers[i], false};
            memcpy(to, &sequence, sizeof sequence);
            to = sequence._buffer;
        }
        for (size_t k = 0; k < count; k++)
            store_element(to + k * element_size(field), field, &sample->values[i].elements[k]);
    }
    check(dds_write_ts(*(dds_entity_t *)writer, members, sample->time), "write");
}

static void load_value(const uint8_t *from, const struct field *field, struct value *value) {
    value->count = 1;
    if (field->array) {
        const dds_sequence_t *sequence = (const dds_sequence_t *)from;
        value_set_count(value, sequence->_length);
        from = sequence->_buffer;
    }
    for (size_t k = 0; k < value->count; k++)
        load_element(from + k * element_size(field), field, &value->elements[k]);
}

static void on_data(dds_entity_t reader, void *context) {
    (void)context;
    void *loan = NULL;
    dds_sample_info_t info;
    while (dds_take(reader, &loan, &info, 1, 1) == 1) {
        struct sample sample = {.time = info.source_timestamp};
        for (size_t i = 0; i < dataset->field_count; i++)
            if (info.valid_data || dataset->fields[i].key)
                load_value((uint8_t *)loan + offsets[i], &dataset->fields[i], &sample.values[i]);
        if (info.valid_data)
            report_sample(dataset, &sample);
        if (info.instance_state == DDS_IST_NOT_ALIVE_DISPOSED)
            report_instance(dataset, "disposed", &sample);
        if (info.instance_state == DDS_IST_NOT_ALIVE_NO_WRITERS)
            report_instance(dataset, "no_writers", &sample);
        check(dds_return_loan(reader, &loan, 1), "return a loan");
        loan = NULL;
    }
}

static void on_writers(dds_entity_t reader, const dds_subscription_matched_status_t status,
                       void *context) {
    (void)reader, (void)context;
    report_matched((int)status.current_count);
}

static void on_readers(dds_entity_t writer, const dds_publication_matched_status_t status,
                       void *context) {
    (void)writer, (void)context;
    report_matched((int)status.current_count);
}

static dds_entity_t create_domain(const struct options *options) {
    bool off = strcmp(options->multicast, "off") == 0;
    bool prefer = strcmp(options->multicast, "prefer") == 0;
    if (!off && !prefer && strcmp(options->multicast, "on") != 0)
        peer_fail("unknown multicast setting: %s", options->multicast);
    char peers[128] = "", xml[1024];
    if (options->peer)
        snprintf(peers, sizeof peers, "<Peers><Peer address=\"%s\"/></Peers>", options->peer);
    snprintf(xml, sizeof xml,
             "<General>"
             "<Interfaces><NetworkInterface name=\"%s\" prefer_multicast=\"%s\"/></Interfaces>"
             "<AllowMulticast>%s</AllowMulticast>"
             "</General>"
             "<Discovery>"
             "<ParticipantIndex>%s</ParticipantIndex><LeaseDuration>%s</LeaseDuration>"
             "<SPDPInterval>1s</SPDPInterval>%s"
             "</Discovery>",
             options->interface, prefer ? "true" : "false", off ? "false" : "true",
             off ? "auto" : "none", options->lease, peers);
    return check(dds_create_domain(0, xml), "create the domain");
}

static dds_qos_t *create_qos(const struct options *options) {
    dds_qos_t *qos = dds_create_qos();
    dds_qset_reliability(
        qos, options->reliable ? DDS_RELIABILITY_RELIABLE : DDS_RELIABILITY_BEST_EFFORT,
        DDS_SECS(60));
    dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
    if (options->xcdr2)
        dds_qset_data_representation(qos, 1,
                                     &(dds_data_representation_id_t){DDS_DATA_REPRESENTATION_XCDR2});
    if (options->partition)
        dds_qset_partition1(qos, options->partition);
    return qos;
}

int main(int argc, char **argv) {
    struct options options = peer_start(argc, argv);
    if (options.dataset_count != 1)
        peer_fail("a DDS peer has one dataset");
    dataset = options.datasets[0];
    find_type();

    dds_entity_t domain = create_domain(&options);
    dds_entity_t participant = check(dds_create_participant(0, NULL, NULL), "join the domain");
    dds_entity_t topic = check(dds_create_topic(participant, descriptor, options.topic, NULL, NULL),
                               "create the topic");
    dds_qos_t *qos = create_qos(&options);
    dds_listener_t *listener = dds_create_listener(NULL);
    if (options.write) {
        dds_lset_publication_matched(listener, on_readers);
        dds_entity_t writer =
            check(dds_create_writer(participant, topic, qos, listener), "create the writer");
        report_ready();
        write_on_request(&options, write_sample, &writer);
    } else {
        dds_lset_subscription_matched(listener, on_writers);
        dds_lset_data_available(listener, on_data);
        dds_entity_t reader =
            check(dds_create_reader(participant, topic, qos, listener), "create the reader");
        report_ready();
        wait_for_end_of_input();
        /* This waits for a call that is under way, whose loan a deleted reader would refuse. */
        check(dds_set_listener(reader, NULL), "end the listener");
    }
    check(dds_delete(domain), "leave the domain");
    dds_delete_listener(listener);
    dds_delete_qos(qos);
}
