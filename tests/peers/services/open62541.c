/* An open62541 server for the client beside it, on port 4841. It runs until it is killed. */
#include <open62541/plugin/historydata/history_data_backend_memory.h>
#include <open62541/plugin/historydata/history_data_gathering_default.h>
#include <open62541/plugin/historydata/history_database_default.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <stdio.h>

#define OURS(name) UA_NODEID_STRING(1, name)

static UA_StatusCode add(UA_Server *server, const UA_NodeId *session, void *session_context,
                         const UA_NodeId *method, void *method_context, const UA_NodeId *object,
                         void *object_context, size_t input_count, const UA_Variant *inputs,
                         size_t output_count, UA_Variant *outputs) {
    (void)server, (void)session, (void)session_context, (void)method, (void)method_context;
    (void)object, (void)object_context, (void)input_count, (void)output_count;
    UA_Int32 sum = *(UA_Int32 *)inputs[0].data + *(UA_Int32 *)inputs[1].data;
    return UA_Variant_setScalarCopy(outputs, &sum, &UA_TYPES[UA_TYPES_INT32]);
}

static UA_StatusCode add_variable(UA_Server *server, UA_NodeId parent, char *name, UA_Double *value) {
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    attributes.accessLevel = 0xff;
    attributes.historizing = true;
    if (value)
        UA_Variant_setScalar(&attributes.value, value, &UA_TYPES[UA_TYPES_DOUBLE]);
    return UA_Server_addVariableNode(server, OURS(name), parent, UA_NS0ID(HASCOMPONENT),
                                     UA_QUALIFIEDNAME(1, name), UA_NS0ID(BASEDATAVARIABLETYPE),
                                     attributes, NULL, NULL);
}

int main(void) {
    UA_ServerConfig settings = {0};
    UA_StatusCode failed = UA_ServerConfig_setMinimal(&settings, 4841, NULL);
    UA_HistoryDataGathering gathering = UA_HistoryDataGathering_Default(1);
    settings.historyDatabase = UA_HistoryDatabase_default(gathering);
    UA_Server *server = UA_Server_newWithConfig(&settings);

    failed |= UA_Server_addObjectNode(server, OURS("Cell"), UA_NS0ID(OBJECTSFOLDER),
                                      UA_NS0ID(ORGANIZES), UA_QUALIFIEDNAME(1, "Cell"),
                                      UA_NS0ID(BASEOBJECTTYPE), UA_ObjectAttributes_default, NULL, NULL);
    failed |= add_variable(server, OURS("Cell"), "Level", &(UA_Double){0.5});
    for (int i = 0; i < 32; i++) {
        char name[16];
        snprintf(name, sizeof name, "Any%d", i);
        failed |= add_variable(server, UA_NS0ID(OBJECTSFOLDER), name, NULL);
    }
    UA_HistorizingNodeIdSettings history = {
        .historizingBackend = UA_HistoryDataBackend_Memory(1, 16),
        .maxHistoryDataResponseSize = 16,
        .historizingUpdateStrategy = UA_HISTORIZINGUPDATESTRATEGY_USER,
    };
    UA_NodeId level = OURS("Level");
    failed |= gathering.registerNodeId(server, gathering.context, &level, history);

    UA_Argument number = {.dataType = UA_NS0ID(INT32), .valueRank = UA_VALUERANK_SCALAR};
    failed |= UA_Server_addMethodNode(server, OURS("Add"), OURS("Cell"), UA_NS0ID(HASCOMPONENT),
                                      UA_QUALIFIEDNAME(1, "Add"), UA_MethodAttributes_default, add, 2,
                                      (UA_Argument[]){number, number}, 1, &number, NULL, NULL);
    if (failed || UA_Server_run_startup(server))
        return 1;
    printf("ready\n");
    fflush(stdout);
    for (;;)
        UA_Server_run_iterate(server, true);
}
