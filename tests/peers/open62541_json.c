/* Passes JSON through open62541's codec. Each line of standard input is `KIND JSON`, and gives one
 * line: what open62541 writes of what it has read, or `refused STATUS`.
 *
 * KIND is `message` for a NetworkMessage, or the name of a standard structure. The arguments are the
 * names of the fields of DataSetWriter 1. */

#include <open62541/pubsub.h>
#include <open62541/types.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static UA_StatusCode message(const UA_ByteString *in, UA_ByteString *out, char **names, size_t count) {
    UA_FieldMetaData *fields = calloc(count + 1, sizeof *fields);
    for (size_t i = 0; i < count; i++)
        fields[i].name = UA_STRING(names[i]);
    UA_DataSetMessage_EncodingMetaData writer = {.dataSetWriterId = 1, .fieldsSize = count, .fields = fields};
    UA_NetworkMessage_EncodingOptions options = {.metaDataSize = 1, .metaData = &writer};

    UA_NetworkMessage read = {0};
    UA_StatusCode status = UA_NetworkMessage_decodeJson(in, &read, &options, NULL);
    if (status == UA_STATUSCODE_GOOD) {
        status = UA_NetworkMessage_encodeJson(&read, out, &options, NULL);
        UA_NetworkMessage_clear(&read);
    }
    free(fields);
    return status;
}

static UA_StatusCode structure(const char *name, const UA_ByteString *in, UA_ByteString *out) {
    for (const UA_DataType *type = UA_TYPES; type < UA_TYPES + UA_TYPES_COUNT; type++) {
        if (strcmp(type->typeName, name) != 0)
            continue;
        void *value = UA_new(type);
        UA_StatusCode status = UA_decodeJson(in, value, type, NULL);
        if (status == UA_STATUSCODE_GOOD)
            status = UA_encodeJson(value, type, out, NULL);
        UA_delete(value, type);
        return status;
    }
    return UA_STATUSCODE_BADDATATYPEIDUNKNOWN;
}

int main(int argc, char **argv) {
    char *line = NULL;
    size_t room = 0;
    while (getline(&line, &room, stdin) > 0) {
        char *json = strchr(line, ' ');
        if (!json)
            return 2;
        *json++ = 0;
        UA_ByteString in = {strcspn(json, "\n"), (UA_Byte *)json}, out = UA_BYTESTRING_NULL;
        UA_StatusCode status = strcmp(line, "message") == 0
                                   ? message(&in, &out, argv + 1, (size_t)argc - 1)
                                   : structure(line, &in, &out);
        if (status == UA_STATUSCODE_GOOD)
            printf("%.*s\n", (int)out.length, out.data);
        else
            printf("refused %s\n", UA_StatusCode_name(status));
        fflush(stdout);
        UA_ByteString_clear(&out);
    }
    free(line);
    return 0;
}
