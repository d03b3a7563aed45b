/* A publisher or subscriber on open62541's PubSub stack, with a variable node for each field. */
#include <open62541/plugin/log_stdout.h>
#include <open62541/plugin/securitypolicy_default.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <open62541/server_pubsub.h>

#include "peer.h"

#define CHECK(call)                                                   \
    do {                                                              \
        UA_StatusCode status_ = (call);                               \
        if (status_ != UA_STATUSCODE_GOOD)                            \
            peer_fail("%s: %s", #call, UA_StatusCode_name(status_));  \
    } while (0)

#define PROFILE "http://opcfoundation.org/UA-Profile/Transport/"

static struct options options;
static UA_Server *server;
static UA_DateTime sample_time;

static struct {
    UA_MessageSecurityMode mode;
    UA_PubSubSecurityPolicy *policy; /* NULL without security. */
    UA_ByteString signing_key, encrypting_key, key_nonce;
} security = {.mode = UA_MESSAGESECURITYMODE_NONE};

static bool is(const char *option, const char *value) { return strcmp(option, value) == 0; }

static UA_String text(const char *chars) { return UA_STRING((char *)chars); }

static const UA_DataType *type_of(const struct field *field) { return &UA_TYPES[field->type - 1]; }

static UA_NodeId node_of(size_t dataset, size_t field) {
    return UA_NODEID_NUMERIC(1, (UA_UInt32)(100000 + dataset * MAX_FIELDS + field));
}

static bool periodic_fixed(void) {
    if (!is(options.layout, "periodic-fixed") && !is(options.layout, "dynamic"))
        peer_fail("unknown layout: %s", options.layout);
    return is(options.layout, "periodic-fixed");
}

/* Each layout fixes the id's width (Part 14, A.2). */
static UA_PublisherId publisher_id(void) {
    if (periodic_fixed())
        return (UA_PublisherId){UA_PUBLISHERIDTYPE_UINT16,
                                {.uint16 = (UA_UInt16)options.publisher_id}};
    return (UA_PublisherId){UA_PUBLISHERIDTYPE_UINT64, {.uint64 = options.publisher_id}};
}

static UA_DataSetFieldContentMask field_content_mask(void) {
    if (is(options.encoding, "raw"))
        return UA_DATASETFIELDCONTENTMASK_RAWDATA;
    if (is(options.encoding, "data-value"))
        return UA_DATASETFIELDCONTENTMASK_STATUSCODE | UA_DATASETFIELDCONTENTMASK_SOURCETIMESTAMP;
    if (!is(options.encoding, "variant"))
        peer_fail("unknown encoding: %s", options.encoding);
    return UA_DATASETFIELDCONTENTMASK_NONE;
}

/* The length of the key tells the policy. */
static void set_up_security(const UA_Logger *logger) {
    enum { SIGNING = 32, NONCE = 4, AES128 = 16, AES256 = 32 };
    static UA_PubSubSecurityPolicy policy;
    static UA_Byte key[SIGNING + AES256 + NONCE];
    if (!is(options.security, "sign") && !is(options.security, "sign_and_encrypt"))
        peer_fail("unknown security mode: %s", options.security);
    size_t length = 0;
    while (length < sizeof key && sscanf(options.key + 2 * length, "%2hhx", &key[length]) == 1)
        length++;
    size_t aes = length - SIGNING - NONCE;
    if (aes != AES128 && aes != AES256)
        peer_fail("the key has %zu bytes", length);
    CHECK(aes == AES128 ? UA_PubSubSecurityPolicy_Aes128Ctr(&policy, logger)
                        : UA_PubSubSecurityPolicy_Aes256Ctr(&policy, logger));
    security.mode = is(options.security, "sign") ? UA_MESSAGESECURITYMODE_SIGN
                                                 : UA_MESSAGESECURITYMODE_SIGNANDENCRYPT;
    security.policy = &policy;
    security.signing_key = (UA_ByteString){SIGNING, key};
    security.encrypting_key = (UA_ByteString){aes, key + SIGNING};
    security.key_nonce = (UA_ByteString){NONCE, key + SIGNING + aes};
}

static void store(UA_NodeId node, const struct field *field, const struct value *value) {
    union {
        UA_String strings[MAX_ELEMENTS];
        uint8_t fixed[MAX_ELEMENTS * sizeof(UA_Guid)];
    } data;
    size_t size = fixed_size(field->type);
    for (size_t k = 0; k < value->count; k++) {
        const struct element *element = &value->elements[k];
        if (size)
            memcpy(data.fixed + k * size, &element->as, size);
        else
            data.strings[k] = (UA_String){element->length, (UA_Byte *)element->as.bytes};
    }
    UA_Variant variant;
    if (field->array)
        UA_Variant_setArray(&variant, value->count ? &data : UA_EMPTY_ARRAY_SENTINEL, value->count,
                            type_of(field));
    else
        UA_Variant_setScalar(&variant, &data, type_of(field));
    CHECK(UA_Server_writeValue(server, node, variant));
}

static void load(const UA_Variant *variant, const struct field *field, struct value *value) {
    if (variant->type != type_of(field) || UA_Variant_isScalar(variant) == field->array)
        peer_fail("%s arrived with another type", field->name);
    value_set_count(value, field->array ? variant->arrayLength : 1);
    size_t size = fixed_size(field->type);
    const UA_String *strings = variant->data;
    for (size_t k = 0; k < value->count; k++) {
        if (size)
            memcpy(&value->elements[k].as, (const uint8_t *)variant->data + k * size, size);
        else
            element_set_bytes(&value->elements[k], strings[k].data, strings[k].length);
    }
}

/* The reader writes a message's fields in order, so the last one completes a sample. */
static void on_write(UA_Server *unused_server, const UA_NodeId *session, void *session_context,
                     const UA_NodeId *node, void *context, const UA_NumericRange *range,
                     const UA_DataValue *data) {
    (void)unused_server, (void)session, (void)session_context, (void)context, (void)range;
    static struct sample sample;
    size_t number = node->identifier.numeric - node_of(0, 0).identifier.numeric;
    const struct dataset *dataset = options.datasets[number / MAX_FIELDS];
    size_t index = number % MAX_FIELDS;
    load(&data->value, &dataset->fields[index], &sample.values[index]);
    if (index + 1 == dataset->field_count) {
        report_sample(dataset, &sample);
        memset(&sample, 0, sizeof sample);
    }
}

/* A subscriber's variables take any type, so that the server converts nothing. */
static void add_variable(UA_NodeId node, const struct field *field) {
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    attributes.accessLevel = UA_ACCESSLEVELMASK_READ | UA_ACCESSLEVELMASK_WRITE;
    UA_UInt32 bound = field->bound;
    if (options.write) {
        attributes.dataType = type_of(field)->typeId;
        attributes.valueRank = field->array ? UA_VALUERANK_ONE_DIMENSION : UA_VALUERANK_SCALAR;
        attributes.arrayDimensions = field->array ? &bound : NULL;
        attributes.arrayDimensionsSize = field->array;
    }
    CHECK(UA_Server_addVariableNode(server, node, UA_NS0ID(OBJECTSFOLDER), UA_NS0ID(HASCOMPONENT),
                                    (UA_QualifiedName){1, text(field->name)},
                                    UA_NS0ID(BASEDATAVARIABLETYPE), attributes, NULL, NULL));
}

static UA_NodeId add_connection(void) {
    UA_NetworkAddressUrlDataType address = {text(options.interface), text(options.url)};
    bool ethernet = strncmp(options.url, "opc.eth:", 8) == 0;
    UA_PubSubConnectionConfig config = {
        .name = text("connection"),
        .publisherId = publisher_id(),
        .transportProfileUri = text(ethernet ? PROFILE "pubsub-eth-uadp" : PROFILE "pubsub-udp-uadp"),
    };
    UA_Variant_setScalar(&config.address, &address, &UA_TYPES[UA_TYPES_NETWORKADDRESSURLDATATYPE]);
    UA_NodeId connection;
    CHECK(UA_Server_addPubSubConnection(server, &config, &connection));
    return connection;
}

static void add_writer(UA_NodeId group, size_t index) {
    const struct dataset *dataset = options.datasets[index];
    UA_PublishedDataSetConfig published = {.name = text(dataset->name)};
    UA_NodeId items;
    CHECK(UA_Server_addPublishedDataSet(server, &published, &items).addResult);
    for (size_t i = 0; i < dataset->field_count; i++) {
        const struct field *field = &dataset->fields[i];
        add_variable(node_of(index, i), field);
        UA_DataSetFieldConfig config = {.field.variable = {
            .fieldNameAlias = text(field->name),
            .maxStringLength = field->max_length,
            .publishParameters = {.publishedVariable = node_of(index, i),
                                  .attributeId = UA_ATTRIBUTEID_VALUE},
        }};
        CHECK(UA_Server_addDataSetField(server, items, &config, NULL).result);
    }

    UA_UadpDataSetWriterMessageDataType message = {
        .dataSetMessageContentMask = UA_UADPDATASETMESSAGECONTENTMASK_SEQUENCENUMBER |
                                     UA_UADPDATASETMESSAGECONTENTMASK_STATUS,
    };
    if (!periodic_fixed())
        message.dataSetMessageContentMask |= UA_UADPDATASETMESSAGECONTENTMASK_TIMESTAMP |
                                             UA_UADPDATASETMESSAGECONTENTMASK_MINORVERSION;
    UA_DataSetWriterConfig config = {
        .name = text(dataset->name),
        .dataSetWriterId = (UA_UInt16)(options.dataset_writer_id + index),
        .dataSetFieldContentMask = field_content_mask(),
        /* open62541 takes this for the number of delta frames after each key frame. */
        .keyFrameCount = options.delta_frames ? options.delta_frames : 1,
    };
    UA_ExtensionObject_setValueNoDelete(&config.messageSettings, &message,
                                        &UA_TYPES[UA_TYPES_UADPDATASETWRITERMESSAGEDATATYPE]);
    CHECK(UA_Server_addDataSetWriter(server, group, items, &config, NULL));
}

static UA_NodeId add_writer_group(UA_NodeId connection) {
    UA_UadpWriterGroupMessageDataType message = {
        .networkMessageContentMask = UA_UADPNETWORKMESSAGECONTENTMASK_PUBLISHERID,
    };
    if (periodic_fixed())
        message.networkMessageContentMask |= UA_UADPNETWORKMESSAGECONTENTMASK_GROUPHEADER |
                                             UA_UADPNETWORKMESSAGECONTENTMASK_WRITERGROUPID |
                                             UA_UADPNETWORKMESSAGECONTENTMASK_GROUPVERSION |
                                             UA_UADPNETWORKMESSAGECONTENTMASK_NETWORKMESSAGENUMBER |
                                             UA_UADPNETWORKMESSAGECONTENTMASK_SEQUENCENUMBER;
    else
        message.networkMessageContentMask |= UA_UADPNETWORKMESSAGECONTENTMASK_PAYLOADHEADER;
    UA_WriterGroupConfig config = {
        .name = text("group"),
        .writerGroupId = (UA_UInt16)options.writer_group_id,
        /* Never due: publish() triggers each message, so that every sample is sent exactly once. */
        .publishingInterval = 24 * 3600 * 1000,
        .maxEncapsulatedDataSetMessageCount = MAX_DATASETS,
        .securityMode = security.mode,
        .securityPolicy = security.policy,
    };
    UA_ExtensionObject_setValueNoDelete(&config.messageSettings, &message,
                                        &UA_TYPES[UA_TYPES_UADPWRITERGROUPMESSAGEDATATYPE]);
    UA_NetworkAddressUrlDataType address = {0};
    UA_DatagramWriterGroupTransport2DataType transport = {0};
    if (options.destination) {
        address.url = text(options.destination);
        UA_ExtensionObject_setValueNoDelete(&transport.address, &address,
                                            &UA_TYPES[UA_TYPES_NETWORKADDRESSURLDATATYPE]);
        UA_ExtensionObject_setValueNoDelete(
            &config.transportSettings, &transport,
            &UA_TYPES[UA_TYPES_DATAGRAMWRITERGROUPTRANSPORT2DATATYPE]);
    }
    UA_NodeId group;
    CHECK(UA_Server_addWriterGroup(server, connection, &config, &group));
    for (size_t i = 0; i < options.dataset_count; i++)
        add_writer(group, i);
    if (security.policy)
        CHECK(UA_Server_setWriterGroupEncryptionKeys(server, group, options.token_id,
                                                     security.signing_key, security.encrypting_key,
                                                     security.key_nonce));
    return group;
}

static void add_reader(UA_NodeId group, size_t index) {
    const struct dataset *dataset = options.datasets[index];
    UA_FieldMetaData fields[MAX_FIELDS];
    UA_FieldTargetDataType targets[MAX_FIELDS];
    for (size_t i = 0; i < dataset->field_count; i++) {
        const struct field *field = &dataset->fields[i];
        add_variable(node_of(index, i), field);
        CHECK(UA_Server_setVariableNode_internalValueSource(
            server, node_of(index, i), NULL, &(UA_ValueSourceNotifications){.onWrite = on_write}));
        fields[i] = (UA_FieldMetaData){
            .name = text(field->name),
            .builtInType = (UA_Byte)field->type,
            .dataType = type_of(field)->typeId,
            .valueRank = field->array ? UA_VALUERANK_ONE_DIMENSION : UA_VALUERANK_SCALAR,
            .arrayDimensions = field->array ? (UA_UInt32 *)&field->bound : NULL,
            .arrayDimensionsSize = field->array,
            .maxStringLength = field->max_length,
        };
        targets[i] = (UA_FieldTargetDataType){.targetNodeId = node_of(index, i),
                                              .attributeId = UA_ATTRIBUTEID_VALUE};
    }
    UA_DataSetReaderConfig config = {
        .name = text(dataset->name),
        .publisherId = publisher_id(),
        .writerGroupId = (UA_UInt16)options.writer_group_id,
        .dataSetWriterId = (UA_UInt16)(options.dataset_writer_id + index),
        .dataSetMetaData = {.fields = fields, .fieldsSize = dataset->field_count},
        .dataSetFieldContentMask = field_content_mask(),
        .subscribedDataSet.target = {dataset->field_count, targets},
    };
    CHECK(UA_Server_addDataSetReader(server, group, &config, NULL));
}

static void add_reader_group(UA_NodeId connection) {
    UA_NodeId group;
    UA_ReaderGroupConfig config = {
        .name = text("group"),
        .securityMode = security.mode,
        .securityPolicy = security.policy,
    };
    CHECK(UA_Server_addReaderGroup(server, connection, &config, &group));
    for (size_t i = 0; i < options.dataset_count; i++)
        add_reader(group, i);
    if (security.policy)
        CHECK(UA_Server_setReaderGroupEncryptionKeys(server, group, options.token_id,
                                                     security.signing_key, security.encrypting_key,
                                                     security.key_nonce));
}

/* Stands in for the event loop's clock, from which DataSetMessages take their timestamp. */
static UA_DateTime sample_clock(UA_EventLoop *loop) {
    (void)loop;
    return sample_time;
}

static void publish(void *group, const struct sample *samples) {
    sample_time = UA_DATETIME_UNIX_EPOCH + samples->time / 100;
    for (size_t d = 0; d < options.dataset_count; d++)
        for (size_t i = 0; i < options.datasets[d]->field_count; i++)
            store(node_of(d, i), &options.datasets[d]->fields[i], &samples[d].values[i]);
    CHECK(UA_Server_triggerWriterGroupPublish(server, *(UA_NodeId *)group));
}

static void start(void) {
    CHECK(UA_Server_run_startup(server));
    CHECK(UA_Server_enableAllPubSubComponents(server));
    UA_Server_run_iterate(server, false);
    report_ready();
}

int main(int argc, char **argv) {
    options = peer_start(argc, argv);
    UA_ServerConfig config = {.logging = UA_Log_Stdout_new(UA_LOGLEVEL_ERROR)};
    CHECK(UA_ServerConfig_setMinimal(&config, 0, NULL));
    config.pubSubConfig.enableDeltaFrames = options.delta_frames > 0;
    server = UA_Server_newWithConfig(&config);
    if (!server)
        peer_fail("cannot create the server");
    if (options.security)
        set_up_security(UA_Server_getConfig(server)->logging);

    if (options.write) {
        UA_NodeId group = add_writer_group(add_connection());
        start();
        UA_Server_getConfig(server)->eventLoop->dateTime_now = sample_clock;
        write_on_request(&options, publish, &group);
        return 0;
    }
    add_reader_group(add_connection());
    start();
    for (;;)
        UA_Server_run_iterate(server, true);
}
