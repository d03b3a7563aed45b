/* An open62541 client that takes its types from the server, and says how each step went.
 *
 *   server-open62541 URL CERTIFICATE KEY USER PASSWORD
 */
#include <open62541/client_config_default.h>
#include <open62541/client_highlevel.h>
#include <open62541/client_subscriptions.h>
#include <open62541/plugin/certificategroup_default.h>
#include <stdio.h>
#include <stdlib.h>

#define NODE(path) UA_NODEID_STRING(2, "Domain_0." path)

static UA_Client *client;
static UA_UInt32 latest;

static void require(UA_StatusCode status, const char *what) {
    if (status) {
        printf("%s failed: %s\ndone\n", what, UA_StatusCode_name(status));
        exit(1);
    }
}

static UA_ByteString contents(const char *path) {
    UA_ByteString bytes;
    FILE *file = fopen(path, "rb");
    require(!file || UA_ByteString_allocBuffer(&bytes, 8192), path);
    bytes.length = fread(bytes.data, 1, bytes.length, file);
    fclose(file);
    return bytes;
}

static const char *call(UA_NodeId method) {
    UA_String name = UA_STRING("b");
    UA_Variant argument;
    UA_Variant_setScalar(&argument, &name, &UA_TYPES[UA_TYPES_STRING]);
    return UA_StatusCode_name(UA_Client_call(client, NODE("life"), method, 1, &argument, NULL, NULL));
}

static UA_StatusCode write_value(UA_UInt32 value) {
    UA_Variant variant;
    UA_Variant_setScalar(&variant, &value, &UA_TYPES[UA_TYPES_UINT32]);
    return UA_Client_writeValueAttribute(client, NODE("life.Instance_b.value"), &variant);
}

/* The value may be Uncertain. */
static UA_Variant read_decoded(UA_NodeId node, UA_UInt32 attribute) {
    UA_ReadValueId wanted = {.nodeId = node, .attributeId = attribute};
    UA_ReadResponse response = UA_Client_Service_read(
        client, (UA_ReadRequest){.nodesToRead = &wanted, .nodesToReadSize = 1});
    require(response.responseHeader.serviceResult, "Read");
    UA_Variant value = response.results[0].value;
    require(!value.type || value.type == &UA_TYPES[UA_TYPES_EXTENSIONOBJECT], "decoding");
    return value;
}

static void changed(UA_Client *, UA_UInt32, void *, UA_UInt32, void *, UA_DataValue *value) {
    if (value->value.type == &UA_TYPES[UA_TYPES_UINT32])
        latest = *(UA_UInt32 *)value->value.data;
}

static UA_Boolean page(UA_Client *, const UA_NodeId *, UA_Boolean, const UA_ExtensionObject *data, void *) {
    const UA_HistoryData *history = data->content.decoded.data;
    printf("page");
    for (size_t at = 0; at < history->dataValuesSize; at++)
        printf(" %u", *(UA_UInt32 *)history->dataValues[at].value.data);
    puts("");
    return true;
}

static void log_in(char **argv) {
    UA_ClientConfig config = {0};
    require(UA_ClientConfig_setDefaultEncryption(&config, contents(argv[2]), contents(argv[3]), NULL, 0, NULL, 0),
            "the configuration");
    config.logging->log = NULL;
    config.timeout = 20000;
    config.securityMode = UA_MESSAGESECURITYMODE_SIGNANDENCRYPT;
    config.clientDescription.applicationUri = UA_STRING_ALLOC("urn:example:server");
    UA_CertificateGroup_AcceptAll(&config.certificateVerification);
    client = UA_Client_newWithConfig(&config);
    require(UA_Client_connectUsername(client, argv[1], argv[4], argv[5]), "logging in");
}

static void know(UA_DataTypeArray *types) {
    UA_ClientConfig *config = UA_Client_getConfig(client);
    types->next = config->customDataTypes;
    config->customDataTypes = types;
}

/* The library's own search passes over enumerations, unions and option sets, so each type is named. */
static void learn_types(void) {
    static UA_DataType mode;
    static UA_DataTypeArray enumerations = {.types = &mode, .typesSize = 1};
    UA_EnumDescription description = {.dataTypeId = UA_NODEID_STRING(2, "Types.ModeDataType"),
                                      .name = UA_QUALIFIEDNAME(2, "ModeDataType"),
                                      .builtInType = UA_DATATYPEKIND_INT32 + 1};
    description.enumDefinition =
        *(UA_EnumDefinition *)read_decoded(description.dataTypeId, UA_ATTRIBUTEID_DATATYPEDEFINITION).data;
    UA_ExtensionObject wrapped;
    UA_ExtensionObject_setValueNoDelete(&wrapped, &description, &UA_TYPES[UA_TYPES_ENUMDESCRIPTION]);
    require(UA_DataType_fromDescription(&mode, &wrapped, NULL), "learning the enumeration");
    know(&enumerations);
    const char *structures[] = {"Probe", "Flags", "Point", "Choice", "Mixed"};
    for (size_t at = 0; at < sizeof structures / sizeof *structures; at++) {
        char path[64];
        snprintf(path, sizeof path, "Types.%sDataType", structures[at]);
        UA_NodeId id = UA_NODEID_STRING(2, path);
        UA_DataTypeArray *types = NULL;
        require(UA_Client_getRemoteDataTypes(client, 1, &id, &types), path);
        know(types);
    }
}

int main(int argc, char **argv) {
    require(argc != 6, "the usage");
    setvbuf(stdout, NULL, _IOLBF, 0);
    log_in(argv);
    learn_types();
    UA_Variant mixed = read_decoded(NODE("mixed.Instance"), UA_ATTRIBUTEID_VALUE);
    const struct {
        UA_String label;
        UA_Int32 mode;
        UA_OptionSet flags;
        struct { UA_UInt32 selected; UA_Double number; } choice;
        UA_Int16 *at;
    } *it = mixed.data;
    printf("mixed %.*s %d %u %u %d\n", (int)it->label.length, it->label.data, it->mode,
           it->flags.validBits.data[0], it->choice.selected, *it->at);
    require(UA_Client_writeValueAttribute(client, NODE("mixed.Instance"), &mixed), "writing it back");

    printf("registered %s\n", call(NODE("life.RegisterInstance")));
    UA_Variant whole = read_decoded(NODE("life.Instance_b"), UA_ATTRIBUTEID_VALUE);
    struct { UA_String name; UA_UInt32 value; size_t size; UA_Byte *blob; } *probe = whole.data;
    printf("decoded %.*s %u %zu\n", (int)probe->name.length, probe->name.data, probe->value, probe->size);
    probe->value = 5;
    printf("written %s\n", UA_StatusCode_name(UA_Client_writeValueAttribute(client, NODE("life.Instance_b"), &whole)));

    UA_CreateSubscriptionResponse subscription =
        UA_Client_Subscriptions_create(client, UA_CreateSubscriptionRequest_default(), NULL, NULL, NULL);
    UA_MonitoredItemCreateRequest item = UA_MonitoredItemCreateRequest_default(NODE("life.Instance_b.value"));
    require(UA_Client_MonitoredItems_createDataChange(client, subscription.subscriptionId,
                                                      UA_TIMESTAMPSTORETURN_BOTH, item, NULL, changed, NULL)
                .statusCode,
            "subscribing");
    require(write_value(6), "a write");
    for (int turn = 0; turn < 400 && latest != 6; turn++)
        UA_Client_run_iterate(client, 50);
    printf("changed %u\n", latest);

    require(write_value(7), "a write");
    require(UA_Client_HistoryRead_raw(client, &item.itemToMonitor.nodeId, page, UA_DATETIME_UNIX_EPOCH,
                                      UA_DateTime_now() + 60 * UA_DATETIME_SEC, UA_STRING_NULL, false, 2,
                                      UA_TIMESTAMPSTORETURN_SOURCE, NULL),
            "HistoryRead");
    UA_Variant name;
    UA_Variant_setScalar(&name, &probe->name, &UA_TYPES[UA_TYPES_STRING]);
    printf("key %s\n", UA_StatusCode_name(UA_Client_writeValueAttribute(client, NODE("life.Instance_b.name"), &name)));
    printf("disposed %s\n", call(NODE("life.DisposeInstance")));
    UA_Client_disconnect(client);
    puts("done");
}
