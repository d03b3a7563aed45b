/* open62541 as a Security Key Service or as its client, with encrypted PubSub under those keys.
 * It publishes a counter as publisher 1, and prints each value that comes back from publisher 7.
 *
 *   key_service INTERFACE CERTIFICATE KEY serve|pushed|URL      in DER. From a URL it pulls
 */
#include <open62541/client_config_default.h>
#include <open62541/plugin/accesscontrol_default.h>
#include <open62541/plugin/certificategroup_default.h>
#include <open62541/plugin/securitypolicy_default.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <open62541/server_pubsub.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(call) require(call, #call)
#define GROUP UA_STRING("cell")
#define SENT UA_NODEID_NUMERIC(1, 1001)
#define HEARD UA_NODEID_NUMERIC(1, 1002)

static UA_Server *server;
static UA_PubSubSecurityPolicy *policy;
static UA_NodeId writer_group, reader_group;

static void require(UA_StatusCode status, const char *what) {
    if (status) {
        fprintf(stderr, "%s: %s\n", what, UA_StatusCode_name(status));
        exit(1);
    }
}

static UA_ByteString der(const char *path) {
    static UA_Byte room[2][4096];
    static int used;
    FILE *file = fopen(path, "rb");
    require(!file, path);
    UA_Byte *bytes = room[used++];
    return (UA_ByteString){fread(bytes, 1, sizeof room[0], file), bytes};
}

static void count(UA_Server *, void *) {
    static UA_UInt32 counter;
    UA_Variant value;
    counter++;
    UA_Variant_setScalar(&value, &counter, &UA_TYPES[UA_TYPES_UINT32]);
    CHECK(UA_Server_writeValue(server, SENT, value));
}

static void heard(UA_Server *, const UA_NodeId *, void *, const UA_NodeId *, void *,
                  const UA_NumericRange *, const UA_DataValue *value) {
    if (value->value.type == &UA_TYPES[UA_TYPES_UINT32])
        printf("heard %u\n", *(UA_UInt32 *)value->value.data);
}

static void add_variable(UA_NodeId node, char *name) {
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    UA_Variant_setScalar(&attributes.value, &(UA_UInt32){0}, &UA_TYPES[UA_TYPES_UINT32]);
    attributes.dataType = UA_TYPES[UA_TYPES_UINT32].typeId;
    CHECK(UA_Server_addVariableNode(server, node, UA_NS0ID(OBJECTSFOLDER), UA_NS0ID(ORGANIZES),
                                    UA_QUALIFIEDNAME(1, name), UA_NS0ID(BASEDATAVARIABLETYPE),
                                    attributes, NULL, NULL));
}

static void publish(UA_NodeId connection) {
    UA_NodeId items;
    add_variable(SENT, "sent");
    UA_PublishedDataSetConfig published = {.name = UA_STRING("Counter")};
    CHECK(UA_Server_addPublishedDataSet(server, &published, &items).addResult);
    UA_DataSetFieldConfig field = {
        .field.variable.fieldNameAlias = UA_STRING("counter"),
        .field.variable.publishParameters = {.publishedVariable = SENT,
                                             .attributeId = UA_ATTRIBUTEID_VALUE},
    };
    CHECK(UA_Server_addDataSetField(server, items, &field, NULL).result);
    UA_UadpWriterGroupMessageDataType message = {
        .networkMessageContentMask = UA_UADPNETWORKMESSAGECONTENTMASK_PUBLISHERID |
                                     UA_UADPNETWORKMESSAGECONTENTMASK_PAYLOADHEADER,
    };
    UA_WriterGroupConfig group = {.name = UA_STRING("out"), .writerGroupId = 1, .publishingInterval = 20,
                                  .securityMode = UA_MESSAGESECURITYMODE_SIGNANDENCRYPT,
                                  .securityPolicy = policy, .securityGroupId = GROUP};
    UA_ExtensionObject_setValueNoDelete(&group.messageSettings, &message,
                                        &UA_TYPES[UA_TYPES_UADPWRITERGROUPMESSAGEDATATYPE]);
    CHECK(UA_Server_addWriterGroup(server, connection, &group, &writer_group));
    UA_DataSetWriterConfig writer = {.name = UA_STRING("out"), .dataSetWriterId = 1};
    CHECK(UA_Server_addDataSetWriter(server, writer_group, items, &writer, NULL));
    CHECK(UA_Server_addRepeatedCallback(server, count, NULL, 20, NULL));
}

static void subscribe(UA_NodeId connection) {
    add_variable(HEARD, "heard");
    CHECK(UA_Server_setVariableNode_internalValueSource(
        server, HEARD, NULL, &(UA_ValueSourceNotifications){.onWrite = heard}));
    UA_ReaderGroupConfig group = {.name = UA_STRING("in"),
                                  .securityMode = UA_MESSAGESECURITYMODE_SIGNANDENCRYPT,
                                  .securityPolicy = policy, .securityGroupId = GROUP};
    CHECK(UA_Server_addReaderGroup(server, connection, &group, &reader_group));
    UA_FieldMetaData field = {.name = UA_STRING("counter"), .builtInType = UA_NS0ID_UINT32,
                              .dataType = UA_NS0ID(UINT32), .valueRank = UA_VALUERANK_SCALAR};
    UA_FieldTargetDataType target = {.targetNodeId = HEARD, .attributeId = UA_ATTRIBUTEID_VALUE};
    UA_DataSetReaderConfig reader = {
        .name = UA_STRING("in"),
        .publisherId = {.idType = UA_PUBLISHERIDTYPE_UINT64, .id.uint64 = 7},
        .dataSetWriterId = 1,
        .dataSetMetaData = {.fields = &field, .fieldsSize = 1},
        .subscribedDataSet.target = {1, &target},
    };
    CHECK(UA_Server_addDataSetReader(server, reader_group, &reader, NULL));
}

static void use_keys(UA_Server *, UA_StatusCode fetched, void *) {
    CHECK(fetched);
    CHECK(UA_Server_setWriterGroupActivateKey(server, writer_group));
    CHECK(UA_Server_setReaderGroupActivateKey(server, reader_group));
}

static void pull(const char *url, UA_ByteString certificate, UA_ByteString key) {
    static UA_ClientConfig client;
    CHECK(UA_ClientConfig_setDefaultEncryption(&client, certificate, key, NULL, 0, NULL, 0));
    UA_CertificateGroup_AcceptAll(&client.certificateVerification);
    client.clientDescription.applicationUri = UA_STRING_ALLOC("urn:example:server");
    client.securityMode = UA_MESSAGESECURITYMODE_SIGNANDENCRYPT;
    client.timeout = 30000;
    CHECK(UA_Server_setSksClient(server, GROUP, &client, url, use_keys, NULL));
}

int main(int argc, char **argv) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    require(argc != 5, "the arguments");
    bool serves = !strcmp(argv[4], "serve");
    UA_ByteString certificate = der(argv[2]), key = der(argv[3]);
    UA_ServerConfig config = {0};
    CHECK(UA_ServerConfig_setDefaultWithSecurityPolicies(&config, 4840, &certificate, &key, NULL, 0,
                                                         NULL, 0, NULL, 0));
    UA_CertificateGroup_AcceptAll(&config.secureChannelPKI);
    config.applicationDescription.applicationUri = UA_STRING_ALLOC("urn:example:server");
    /* Its service gives no keys to an anonymous session. */
    UA_UsernamePasswordLogin login = {UA_STRING("gateway"), UA_STRING("secret")};
    CHECK(UA_AccessControl_default(&config, false, NULL, 1, &login));
    policy = config.pubSubConfig.securityPolicies = calloc(1, sizeof *policy);
    config.pubSubConfig.securityPoliciesSize = 1;
    CHECK(UA_PubSubSecurityPolicy_Aes256Ctr(policy, config.logging));
    server = UA_Server_newWithConfig(&config);

    UA_SecurityGroupConfig served = {GROUP, 700, policy->policyUri, 10, 1};
    if (serves)
        CHECK(UA_Server_addSecurityGroup(server, UA_NS0ID(PUBLISHSUBSCRIBE_SECURITYGROUPS), &served, NULL));
    UA_NetworkAddressUrlDataType address = {UA_STRING(argv[1]), UA_STRING("opc.udp://239.0.0.1:4840")};
    UA_PubSubConnectionConfig settings = {
        .name = UA_STRING("cell"),
        .publisherId = {.idType = UA_PUBLISHERIDTYPE_UINT64, .id.uint64 = 1},
        .transportProfileUri = UA_STRING("http://opcfoundation.org/UA-Profile/Transport/pubsub-udp-uadp"),
    };
    UA_Variant_setScalar(&settings.address, &address, &UA_TYPES[UA_TYPES_NETWORKADDRESSURLDATATYPE]);
    UA_NodeId connection;
    CHECK(UA_Server_addPubSubConnection(server, &settings, &connection));
    publish(connection);
    subscribe(connection);
    CHECK(UA_Server_run_startup(server));
    CHECK(UA_Server_enableAllPubSubComponents(server));
    if (serves)
        use_keys(server, UA_STATUSCODE_GOOD, NULL);
    else if (strcmp(argv[4], "pushed"))
        pull(argv[4], certificate, key);
    for (;;)
        UA_Server_run_iterate(server, true);
}
