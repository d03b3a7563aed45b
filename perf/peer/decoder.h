/* open62541's NetworkMessage decoder at its fastest: metadata prepared once, and an arena in place
 * of malloc and free. */
#pragma once

#include <open62541/pubsub.h>
#include <string.h>

enum { FIELDS = 32 };

typedef struct {
    UA_FieldMetaData fields[FIELDS];
    UA_DataSetMessage_EncodingMetaData metadata;
    UA_NetworkMessage_EncodingOptions encoding;
    UA_DecodeBinaryOptions options;
    UA_NetworkMessage message;
    size_t used;
    _Alignas(64) unsigned char arena[16384];
} Decoder;

static inline const UA_DataType *field_type(size_t field) {
    static const int kinds[] = {UA_TYPES_FLOAT, UA_TYPES_INT32, UA_TYPES_DOUBLE};
    return &UA_TYPES[kinds[field % 3]];
}

/* What is handed out is zero already: one memset for each message is cheaper than one for each
 * field. */
static void *arena_calloc(void *context, size_t count, size_t size) {
    Decoder *decoder = context;
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes) || bytes > sizeof decoder->arena - decoder->used)
        return NULL;
    void *start = decoder->arena + decoder->used;
    decoder->used += (bytes + 7) & ~(size_t)7;
    return start;
}

static inline void decoder_init(Decoder *decoder) {
    memset(decoder, 0, sizeof *decoder);
    for (size_t i = 0; i < FIELDS; i++) {
        decoder->fields[i].dataType = field_type(i)->typeId;
        decoder->fields[i].builtInType = (UA_Byte)field_type(i)->typeId.identifier.numeric;
        decoder->fields[i].valueRank = UA_VALUERANK_SCALAR;
    }
    decoder->metadata.dataSetWriterId = 1;
    decoder->metadata.fields = decoder->fields;
    decoder->metadata.fieldsSize = FIELDS;
    decoder->encoding.metaData = &decoder->metadata;
    decoder->encoding.metaDataSize = 1;
    decoder->options.calloc = arena_calloc;
    decoder->options.callocContext = decoder;
}

/* The fields of a key frame, which last until the next call, or NULL. */
static inline const UA_DataValue *decode(Decoder *decoder, unsigned char *bytes, size_t length) {
    memset(decoder->arena, 0, decoder->used);
    decoder->used = 0;
    const UA_ByteString input = {length, bytes};
    if (UA_NetworkMessage_decodeBinary(&input, &decoder->message, &decoder->encoding,
                                       &decoder->options) != UA_STATUSCODE_GOOD)
        return NULL;
    const UA_DataSetMessage *first = decoder->message.payload.dataSetMessages;
    if (first->header.dataSetMessageType != UA_DATASETMESSAGE_DATAKEYFRAME ||
        first->fieldCount != FIELDS)
        return NULL;
    return first->data.keyFrameFields;
}
