/* open62541's own cyclic publisher, sending the rig's message with a counter of 0.
 * Usage: publisher URL MILLISECONDS */
#include <open62541/plugin/log_stdout.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <open62541/server_pubsub.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

#define CHECK(call)                                                        \
    do {                                                                   \
        UA_StatusCode status_ = (call);                                    \
        if (status_ != UA_STATUSCODE_GOOD) {                               \
            fprintf(stderr, "%s: %s\n", #call, UA_StatusCode_name(status_)); \
            exit(1);                                                       \
        }                                                                  \
    } while (0)

enum { FIELDS = 32 };

static UA_NodeId add_dataset(UA_Server *server) {
    UA_NodeId dataset;
    UA_PublishedDataSetConfig config = {.name = UA_STRING("Sample")};
    CHECK(UA_Server_addPublishedDataSet(server, &config, &dataset).addResult);
    for (UA_UInt32 i = 0; i < FIELDS; i++) {
        UA_UInt32 group = i / 3;
        UA_Float single = (UA_Float)group * 0.5f;
        UA_Int32 integer = (UA_Int32)(group * 0x01010101);
        UA_Double wide = 0.0 - group * 0.25;
        void *values[] = {&single, &integer, &wide};
        const size_t types[] = {UA_TYPES_FLOAT, UA_TYPES_INT32, UA_TYPES_DOUBLE};
        char name[8];
        snprintf(name, sizeof name, "f%u", i);

        UA_VariableAttributes attributes = UA_VariableAttributes_default;
        attributes.dataType = UA_TYPES[types[i % 3]].typeId;
        attributes.valueRank = UA_VALUERANK_SCALAR;
        UA_Variant_setScalar(&attributes.value, values[i % 3], &UA_TYPES[types[i % 3]]);
        UA_NodeId node = UA_NODEID_NUMERIC(1, 100000 + i);
        CHECK(UA_Server_addVariableNode(server, node, UA_NS0ID(OBJECTSFOLDER),
                                        UA_NS0ID(HASCOMPONENT), UA_QUALIFIEDNAME(1, name),
                                        UA_NS0ID(BASEDATAVARIABLETYPE), attributes, NULL, NULL));
        UA_DataSetFieldConfig field = {.field.variable = {
            .fieldNameAlias = UA_STRING(name),
            .publishParameters = {.publishedVariable = node, .attributeId = UA_ATTRIBUTEID_VALUE},
        }};
        CHECK(UA_Server_addDataSetField(server, dataset, &field, NULL).result);
    }
    return dataset;
}

static UA_NodeId add_group(UA_Server *server, char *url, double interval) {
    UA_NetworkAddressUrlDataType own = {.url = UA_STRING("opc.udp://localhost:4840")};
    UA_PubSubConnectionConfig link = {
        .name = UA_STRING("cell"),
        .publisherId = {UA_PUBLISHERIDTYPE_UINT16, {.uint16 = 1}},
        .transportProfileUri =
            UA_STRING("http://opcfoundation.org/UA-Profile/Transport/pubsub-udp-uadp"),
    };
    UA_Variant_setScalar(&link.address, &own, &UA_TYPES[UA_TYPES_NETWORKADDRESSURLDATATYPE]);
    UA_NodeId connection, group;
    CHECK(UA_Server_addPubSubConnection(server, &link, &connection));

    UA_UadpWriterGroupMessageDataType message = {
        .networkMessageContentMask = UA_UADPNETWORKMESSAGECONTENTMASK_PUBLISHERID |
                                     UA_UADPNETWORKMESSAGECONTENTMASK_GROUPHEADER |
                                     UA_UADPNETWORKMESSAGECONTENTMASK_WRITERGROUPID |
                                     UA_UADPNETWORKMESSAGECONTENTMASK_GROUPVERSION |
                                     UA_UADPNETWORKMESSAGECONTENTMASK_NETWORKMESSAGENUMBER |
                                     UA_UADPNETWORKMESSAGECONTENTMASK_SEQUENCENUMBER,
    };
    UA_NetworkAddressUrlDataType sink = {.url = UA_STRING(url)};
    UA_DatagramWriterGroupTransport2DataType transport = {0};
    UA_WriterGroupConfig config = {
        .name = UA_STRING("cycle"),
        .writerGroupId = 1,
        .publishingInterval = interval,
    };
    UA_ExtensionObject_setValueNoDelete(&config.messageSettings, &message,
                                        &UA_TYPES[UA_TYPES_UADPWRITERGROUPMESSAGEDATATYPE]);
    UA_ExtensionObject_setValueNoDelete(&transport.address, &sink,
                                        &UA_TYPES[UA_TYPES_NETWORKADDRESSURLDATATYPE]);
    UA_ExtensionObject_setValueNoDelete(&config.transportSettings, &transport,
                                        &UA_TYPES[UA_TYPES_DATAGRAMWRITERGROUPTRANSPORT2DATATYPE]);
    CHECK(UA_Server_addWriterGroup(server, connection, &config, &group));
    return group;
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: publisher URL MILLISECONDS\n");
        return 2;
    }
    prctl(PR_SET_TIMERSLACK, 1UL);
    UA_ServerConfig config = {.logging = UA_Log_Stdout_new(UA_LOGLEVEL_FATAL)};
    CHECK(UA_ServerConfig_setMinimal(&config, 0, NULL));
    /* With no host here, start-up waits for DNS to resolve this machine's name. */
    UA_String_clear(&config.serverUrls[0]);
    config.serverUrls[0] = UA_STRING_ALLOC("opc.tcp://127.0.0.1:4840");
    config.pubSubConfig.enableDeltaFrames = false;
    UA_Server *server = UA_Server_newWithConfig(&config);
    CHECK(server ? UA_STATUSCODE_GOOD : UA_STATUSCODE_BADOUTOFMEMORY);

    UA_UadpDataSetWriterMessageDataType message = {
        .dataSetMessageContentMask = UA_UADPDATASETMESSAGECONTENTMASK_SEQUENCENUMBER |
                                     UA_UADPDATASETMESSAGECONTENTMASK_STATUS,
    };
    UA_DataSetWriterConfig writer = {
        .name = UA_STRING("sample"),
        .dataSetWriterId = 1,
        .dataSetFieldContentMask = UA_DATASETFIELDCONTENTMASK_RAWDATA,
        .keyFrameCount = 1,
    };
    UA_ExtensionObject_setValueNoDelete(&writer.messageSettings, &message,
                                        &UA_TYPES[UA_TYPES_UADPDATASETWRITERMESSAGEDATATYPE]);
    UA_NodeId group = add_group(server, argv[1], atof(argv[2]));
    CHECK(UA_Server_addDataSetWriter(server, group, add_dataset(server), &writer, NULL));

    CHECK(UA_Server_run_startup(server));
    CHECK(UA_Server_enableAllPubSubComponents(server));
    puts("ready");
    fflush(stdout);
    for (;;)
        UA_Server_run_iterate(server, true);
}
