/* An OPC UA server on open62541, which obeys a command on each line of standard input.
 *
 *   open62541_server [CERTIFICATE KEY CLIENT_CERTIFICATE]      all in DER
 */
#include <open62541/plugin/accesscontrol_default.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <pthread.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    UA_Double speed;
    UA_Int32 turns;
} Drive;

static UA_Server *server;

static void check(UA_StatusCode status, const char *what) {
    if (status != UA_STATUSCODE_GOOD) {
        fprintf(stderr, "%s: %s\n", what, UA_StatusCode_name(status));
        exit(1);
    }
}

static UA_ByteString load(const char *path) {
    UA_ByteString bytes;
    FILE *file = fopen(path, "rb");
    check(file ? UA_ByteString_allocBuffer(&bytes, 8192) : UA_STATUSCODE_BADNOTFOUND, path);
    bytes.length = fread(bytes.data, 1, bytes.length, file);
    fclose(file);
    return bytes;
}

static void add_variable(char *name, void *value, const UA_DataType *type) {
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    UA_Variant_setScalar(&attributes.value, value, type);
    attributes.dataType = type->typeId;
    check(UA_Server_addVariableNode(server, UA_NODEID_STRING(1, name), UA_NS0ID(OBJECTSFOLDER),
                                    UA_NS0ID(ORGANIZES), UA_QUALIFIEDNAME(1, name),
                                    UA_NS0ID(BASEDATAVARIABLETYPE), attributes, NULL, NULL),
          name);
}

/* Its encoding has no node, as on many small servers. */
static void add_drive(void) {
    static UA_DataTypeMember members[2];
    static UA_DataType type;
    static UA_DataTypeArray types = {.typesSize = 1, .types = &type};
    members[0] = (UA_DataTypeMember){.memberName = "Speed", .memberType = &UA_TYPES[UA_TYPES_DOUBLE]};
    members[1] = (UA_DataTypeMember){.memberName = "Turns", .memberType = &UA_TYPES[UA_TYPES_INT32]};
    type = (UA_DataType){.typeName = "Drive",
                         .typeId = UA_NODEID_NUMERIC(1, 3001),
                         .binaryEncodingId = UA_NODEID_NUMERIC(1, 3002),
                         .memSize = sizeof(Drive),
                         .typeKind = UA_DATATYPEKIND_STRUCTURE,
                         .pointerFree = true,
                         .membersSize = 2,
                         .members = members};
    UA_Server_getConfig(server)->customDataTypes = &types;
    check(UA_Server_addDataTypeNode(server, type.typeId, UA_NS0ID(STRUCTURE), UA_NS0ID(HASSUBTYPE),
                                    UA_QUALIFIEDNAME(1, "Drive"), UA_DataTypeAttributes_default,
                                    NULL, NULL),
          "the type Drive");
    add_variable("Drive", &(Drive){.speed = 2.5, .turns = -3}, &type);
}

/* An array, and a variable with the EURange that a percent deadband needs. */
static void add_row_and_range(void) {
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    UA_Variant_setArray(&attributes.value, (UA_Double[]){10, 11, 12, 13}, 4, &UA_TYPES[UA_TYPES_DOUBLE]);
    check(UA_Server_addVariableNode(server, UA_NODEID_STRING(1, "Row"), UA_NS0ID(OBJECTSFOLDER),
                                    UA_NS0ID(ORGANIZES), UA_QUALIFIEDNAME(1, "Row"),
                                    UA_NS0ID(BASEDATAVARIABLETYPE), attributes, NULL, NULL),
          "Row");
    UA_Variant_setScalar(&attributes.value, &(UA_Range){0, 200}, &UA_TYPES[UA_TYPES_RANGE]);
    check(UA_Server_addVariableNode(server, UA_NODEID_STRING(1, "Range"), UA_NODEID_STRING(1, "Flow"),
                                    UA_NS0ID(HASPROPERTY), UA_QUALIFIEDNAME(0, "EURange"),
                                    UA_NS0ID(PROPERTYTYPE), attributes, NULL, NULL),
          "EURange");
}

static void *obey(void *unused) {
    char line[256], word[64];
    double number;
    while (fgets(line, sizeof line, stdin)) {
        if (sscanf(line, "set %63s %lf", word, &number) == 2) {
            UA_Variant value;
            UA_Variant_setScalar(&value, &number, &UA_TYPES[UA_TYPES_DOUBLE]);
            check(UA_Server_writeValue(server, UA_NODEID_STRING(1, word), value), line);
        } else if (sscanf(line, "add %63s %lf", word, &number) == 2) {
            add_variable(word, &number, &UA_TYPES[UA_TYPES_DOUBLE]);
        } else if (sscanf(line, "event %lf %63s", &number, word) == 2) {
            check(UA_Server_createEvent(server, UA_NS0ID(SERVER), UA_NS0ID(BASEEVENTTYPE),
                                        (UA_UInt16)number, UA_LOCALIZEDTEXT("en", word), NULL, NULL,
                                        NULL),
                  line);
        }
        puts("done");
    }
    _Exit(0);
    return unused;
}

int main(int argc, char **argv) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    UA_ServerConfig config = {0};
    if (argc == 4) {
        UA_ByteString certificate = load(argv[1]), key = load(argv[2]), client = load(argv[3]);
        check(UA_ServerConfig_setDefaultWithSecurityPolicies(&config, 4840, &certificate, &key,
                                                             &client, 1, NULL, 0, NULL, 0),
              "security");
        config.applicationDescription.applicationUri = UA_STRING_ALLOC("urn:example:server");
        UA_UsernamePasswordLogin login = {UA_STRING("operator"), UA_STRING("pass wörd")};
        check(UA_AccessControl_default(&config, false, NULL, 1, &login), "the login");
    } else {
        check(UA_ServerConfig_setDefault(&config), "the configuration");
    }
    config.publishingIntervalLimits.min = config.samplingIntervalLimits.min = 10;
    config.maxMonitoredItemsPerCall = config.maxNodesPerRead = config.maxReferencesPerNode = 2;
    server = UA_Server_newWithConfig(&config);
    add_variable("Level", &(UA_Double){1}, &UA_TYPES[UA_TYPES_DOUBLE]);
    add_variable("Flow", &(UA_Double){0}, &UA_TYPES[UA_TYPES_DOUBLE]);
    add_drive();
    add_row_and_range();
    check(UA_Server_run_startup(server), "starting");
    puts("ready");
    pthread_t thread;
    pthread_create(&thread, NULL, obey, NULL);
    for (;;)
        UA_Server_run_iterate(server, true);
}
