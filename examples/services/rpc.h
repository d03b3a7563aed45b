/* A small DDS-RPC requester for Cyclone DDS, on the types of idl/dds-opcua_services.idl. */
#ifndef RPC_H
#define RPC_H

#include <dds/dds.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dds-opcua_services.h"

#define UA(name) OMG_DDSOPCUA_OPCUA2DDS_##name

/* A sequence of these elements, which live until the end of the enclosing block. */
#define SEQUENCE(type, ...)                                                                        \
    { ._length = sizeof((type[]){__VA_ARGS__}) / sizeof(type), ._buffer = (type[]){__VA_ARGS__} }
#define NUMERIC_ID(ns, id)                                                                         \
    { ns, {._d = UA(NODEID_NUMERIC), ._u.numeric_id = id} }
#define STRING_ID(ns, id)                                                                          \
    { ns, {._d = UA(NODEID_STRING), ._u.string_id = id} }

#define PATIENCE DDS_SECS(25)

/* The two topics of one interface. */
struct requester {
    dds_entity_t writer, reader, waitset;
    dds_SampleIdentity last;
    const dds_topic_descriptor_t *reply_type;
};

static inline dds_entity_t check(dds_return_t result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "cannot %s: %s\n", what, dds_strretcode(result));
        exit(1);
    }
    return result;
}

/* As in OPEN(participant, VIEW_View). It waits until the gateway is found. */
#define OPEN(participant, interface)                                                               \
    requester_open(participant, "OMG_DDSOPCUA_OPCUA2DDS_" #interface "_Service",                   \
                   &UA(interface##_Request_desc), &UA(interface##_Reply_desc))

static inline struct requester requester_open(dds_entity_t participant, const char *service,
                                              const dds_topic_descriptor_t *request_type,
                                              const dds_topic_descriptor_t *reply_type) {
    struct requester it = {.reply_type = reply_type};
    dds_qos_t *qos = dds_create_qos();
    dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, PATIENCE);
    dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
    char name[256];
    snprintf(name, sizeof name, "%s_Reply", service);
    dds_entity_t topic = dds_create_topic(participant, reply_type, name, qos, NULL);
    it.reader = check(dds_create_reader(participant, topic, qos, NULL), "make a reader");
    snprintf(name, sizeof name, "%s_Request", service);
    topic = dds_create_topic(participant, request_type, name, qos, NULL);
    it.writer = check(dds_create_writer(participant, topic, qos, NULL), "make a writer");
    dds_delete_qos(qos);

    it.waitset = dds_create_waitset(participant);
    dds_waitset_attach(it.waitset, dds_create_readcondition(it.reader, DDS_ANY_STATE), 0);
    dds_guid_t guid;
    dds_get_guid(it.writer, &guid);
    memcpy(&it.last.writer_guid, &guid, sizeof guid);

    /* Both topics are volatile: what is written before the match is lost. */
    for (dds_time_t end = dds_time() + PATIENCE;
         dds_get_matched_subscriptions(it.writer, NULL, 0) < 1 ||
         dds_get_matched_publications(it.reader, NULL, 0) < 1;
         dds_sleepfor(DDS_MSECS(10)))
        check(dds_time() < end ? 0 : DDS_RETCODE_TIMEOUT, "find the service");
    return it;
}

/* Gives a request its id, and writes it. */
static inline void requester_send(struct requester *it, void *request) {
    it->last.sequence_number.low++;
    ((dds_rpc_RequestHeader *)request)->requestId = it->last;
    check(dds_write(it->writer, request), "write a request");
}

/* The next reply to a request of ours. Free it with dds_sample_free. */
static inline void *requester_receive(struct requester *it) {
    for (;;) {
        void *reply = dds_alloc(it->reply_type->m_size);
        dds_sample_info_t info;
        while (dds_take(it->reader, &reply, &info, 1, 1) < 1)
            if (dds_waitset_wait(it->waitset, NULL, 0, PATIENCE) < 1)
                check(DDS_RETCODE_TIMEOUT, "get a reply");
        /* Every client gets every reply. */
        const dds_GUID_t *asker = &((dds_rpc_ReplyHeader *)reply)->relatedRequestId.writer_guid;
        if (info.valid_data && memcmp(asker, &it->last.writer_guid, sizeof *asker) == 0)
            return reply;
        dds_sample_free(reply, it->reply_type, DDS_FREE_ALL);
    }
}

static inline void *requester_call(struct requester *it, void *request) {
    requester_send(it, request);
    return requester_receive(it);
}

static inline void print_bytes(const uint8_t *bytes, uint32_t length) {
    for (uint32_t i = 0; i < length; i++)
        printf("%02x", bytes[i]);
}

static inline void print_guid(const UA(Guid) * guid) {
    printf("%08" PRIx32 "-%04x-%04x-", guid->data1, guid->data2, guid->data3);
    print_bytes(guid->data4, 8);
}

static inline void print_node_id(const UA(NodeId) * node) {
    const UA(NodeIdentifierType) *id = &node->identifier_type;
    printf("ns=%u;%c=", node->namespace_index, "isgb"[id->_d]);
    switch (id->_d) {
    case UA(NODEID_NUMERIC): printf("%" PRIu32, id->_u.numeric_id); break;
    case UA(NODEID_STRING): printf("%s", id->_u.string_id); break;
    case UA(NODEID_GUID): print_guid(&id->_u.guid_id); break;
    case UA(NODEID_OPAQUE): print_bytes(id->_u.opaque_id._buffer, id->_u.opaque_id._length); break;
    }
}

/* The number of its built-in type, a colon, and its value. */
static inline void print_element(const UA(VariantValue) * it) {
    printf("%d:", it->_d);
    switch (it->_d) {
    case UA(BOOLEAN_TYPE): printf("%s", it->_u.bool_value ? "true" : "false"); break;
    case UA(SBYTE_TYPE): printf("%d", it->_u.sbyte_value); break;
    case UA(BYTE_TYPE): printf("%u", it->_u.byte_value); break;
    case UA(INT16_TYPE): printf("%d", it->_u.int16_value); break;
    case UA(UINT16_TYPE): printf("%u", it->_u.uint16_value); break;
    case UA(INT32_TYPE): printf("%" PRId32, it->_u.int32_value); break;
    case UA(UINT32_TYPE): printf("%" PRIu32, it->_u.uint32_value); break;
    case UA(INT64_TYPE): printf("%" PRId64, it->_u.int64_value); break;
    case UA(UINT64_TYPE): printf("%" PRIu64, it->_u.uint64_value); break;
    case UA(FLOAT_TYPE): printf("%g", it->_u.float_value); break;
    case UA(DOUBLE_TYPE): printf("%g", it->_u.double_value); break;
    case UA(STRING_TYPE): printf("%s", it->_u.string_value); break;
    case UA(DATETIME_TYPE): printf("%" PRId64, it->_u.datetime_value); break;
    case UA(GUID_TYPE): print_guid(&it->_u.guid_value); break;
    case UA(XMLELEMENT_TYPE): printf("%s", it->_u.xmlelement_value); break;
    case UA(NODEID_TYPE): print_node_id(&it->_u.nodeid_value); break;
    case UA(STATUSCODE_TYPE): printf("%08" PRIx32, it->_u.statuscode_value); break;
    case UA(BYTESTRING_TYPE):
        print_bytes(it->_u.bytestring_value._buffer, it->_u.bytestring_value._length);
        break;
    case UA(EXPANDEDNODEID_TYPE):
        printf("svr=%" PRIu32 ";nsu=%s;", it->_u.expandednodeid_value.server_index,
               it->_u.expandednodeid_value.namespace_uri);
        print_node_id(&it->_u.expandednodeid_value.parent);
        break;
    case UA(QUALIFIEDNAME_TYPE):
        printf("%u:%s", it->_u.qualifiedname_value.namespace_index,
               it->_u.qualifiedname_value.name);
        break;
    case UA(LOCALIZEDTEXT_TYPE): {
        const UA(LocalizedText) *text = &it->_u.localizedtext_value;
        printf("%s/%s", text->locale ? text->locale : "", text->text ? text->text : "");
        break;
    }
    case UA(EXTENSIONOBJECT_TYPE): {
        const UA(ExtensionObjectBody) *body = &it->_u.extensionobject_value.body;
        print_node_id(&it->_u.extensionobject_value.type_id);
        printf("/");
        if (body->_d == UA(BYTESTRING_BODY_ENCODING))
            print_bytes(body->_u.bytestring_encoding._buffer, body->_u.bytestring_encoding._length);
        break;
    }
    default: break;
    }
}

/* Its dimensions in brackets, if it has any, and then its elements. */
static inline void print_variant(const UA(Variant) * variant) {
    if (!variant)
        return;
    for (uint32_t i = 0; i < variant->array_dimensions._length; i++)
        printf("[%" PRIu32 "]", variant->array_dimensions._buffer[i]);
    for (uint32_t i = 0; i < variant->value._length; i++) {
        fputs(i ? "," : "", stdout);
        print_element(&variant->value._buffer[i]);
    }
}

#endif
