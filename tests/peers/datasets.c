#include "datasets.h"

#include <inttypes.h>
#include <string.h>

#define LENGTH(array) (sizeof(array) / sizeof(*(array)))

static const struct field axis[] = {
    {"counter", .type = TYPE_UINT32},
    {"position", .type = TYPE_DOUBLE},
    {"id", .type = TYPE_UINT16, .key = true},
    {"enabled", .type = TYPE_BOOLEAN},
};

static const struct field scalars[] = {
    {"counter", .type = TYPE_UINT32},
    {"i64", .type = TYPE_INT64},
    {"flag", .type = TYPE_BOOLEAN},
    {"i8", .type = TYPE_SBYTE},
    {"u8", .type = TYPE_BYTE},
    {"i16", .type = TYPE_INT16},
    {"u16", .type = TYPE_UINT16},
    {"i32", .type = TYPE_INT32},
    {"label", .type = TYPE_STRING, .max_length = 12},
    {"u64", .type = TYPE_UINT64},
    {"f32", .type = TYPE_FLOAT},
    {"f64", .type = TYPE_DOUBLE},
    {"blob", .type = TYPE_BYTESTRING, .max_length = 12},
    {"instant", .type = TYPE_DATETIME},
    {"uuid", .type = TYPE_GUID},
};

static const struct field currents[] = {
    {"counter", .type = TYPE_UINT32},
    {"phases", .type = TYPE_FLOAT, .array = true, .bound = 3},
    {"limits", .type = TYPE_DOUBLE, .array = true, .bound = 2},
};

static const struct field arrays[] = {
    {"counter", .type = TYPE_UINT32},
    {"text", .type = TYPE_STRING},
    {"flags", .type = TYPE_BOOLEAN, .array = true},
    {"i8s", .type = TYPE_SBYTE, .array = true},
    {"u8s", .type = TYPE_BYTE, .array = true},
    {"i16s", .type = TYPE_INT16, .array = true},
    {"u16s", .type = TYPE_UINT16, .array = true},
    {"i32s", .type = TYPE_INT32, .array = true},
    {"u32s", .type = TYPE_UINT32, .array = true},
    {"i64s", .type = TYPE_INT64, .array = true},
    {"u64s", .type = TYPE_UINT64, .array = true},
    {"f32s", .type = TYPE_FLOAT, .array = true},
    {"f64s", .type = TYPE_DOUBLE, .array = true},
    {"instants", .type = TYPE_DATETIME, .array = true},
    {"uuids", .type = TYPE_GUID, .array = true},
    {"texts", .type = TYPE_STRING, .array = true},
    {"blobs", .type = TYPE_BYTESTRING, .array = true},
};

static const struct dataset datasets[] = {
    {"Axis", axis, LENGTH(axis)},
    {"Scalars", scalars, LENGTH(scalars)},
    {"Currents", currents, LENGTH(currents)},
    {"Arrays", arrays, LENGTH(arrays)},
};

const struct dataset *dataset_named(const char *name) {
    for (size_t i = 0; i < LENGTH(datasets); i++)
        if (strcmp(datasets[i].name, name) == 0)
            return &datasets[i];
    return NULL;
}

size_t fixed_size(enum type type) {
    switch (type) {
    case TYPE_BOOLEAN: case TYPE_SBYTE: case TYPE_BYTE: return 1;
    case TYPE_INT16: case TYPE_UINT16: return 2;
    case TYPE_INT32: case TYPE_UINT32: case TYPE_FLOAT: return 4;
    case TYPE_INT64: case TYPE_UINT64: case TYPE_DOUBLE: case TYPE_DATETIME: return 8;
    case TYPE_GUID: return 16;
    default: return 0;
    }
}

/* Spreads a small seed over all 64 bits, so that a swapped or lost byte shows. */
static uint64_t scramble(uint64_t seed) {
    uint64_t bits = (seed + 1) * UINT64_C(0x9e3779b97f4a7c15);
    return bits ^ bits >> 29;
}

static void make_element(enum type type, uint64_t bits, struct element *out) {
    switch (type) {
    case TYPE_BOOLEAN: out->as.boolean = bits & 1; break;
    case TYPE_FLOAT: out->as.f32 = (float)(int16_t)bits / 4; break;
    case TYPE_DOUBLE: out->as.f64 = (double)(int32_t)bits / 4; break;
    case TYPE_DATETIME: out->as.i64 = (int64_t)(bits >> 6); break;
    case TYPE_STRING:
    case TYPE_BYTESTRING:
        out->length = bits % 13;
        for (size_t i = 0; i < out->length; i++) {
            bits = scramble(bits);
            out->as.bytes[i] = (uint8_t)(type == TYPE_STRING ? 'a' + bits % 26 : bits);
        }
        break;
    default: {
        uint64_t words[] = {bits, scramble(bits)};
        memcpy(&out->as, words, fixed_size(type));
    }
    }
}

void sample_make(const struct dataset *dataset, uint32_t counter, struct sample *out) {
    memset(out, 0, sizeof *out);
    for (size_t i = 0; i < dataset->field_count; i++) {
        const struct field *field = &dataset->fields[i];
        struct value *value = &out->values[i];
        uint64_t seed = ((uint64_t)counter * MAX_FIELDS + i) * MAX_ELEMENTS;
        value->count = !field->array ? 1 : field->bound ? field->bound : (counter + i) % 4;
        for (size_t k = 0; k < value->count; k++)
            make_element(field->type, scramble(seed + k), &value->elements[k]);
        if (field->key)
            value->elements[0].as.u16 = (uint16_t)(counter % INSTANCES);
    }
    out->values[0].elements[0].as.u32 = counter;
}

static void print_hex(FILE *out, const uint8_t *bytes, size_t length) {
    for (size_t i = 0; i < length; i++)
        fprintf(out, "%02x", bytes[i]);
}

static void print_element(FILE *out, enum type type, const struct element *e) {
    switch (type) {
    case TYPE_BOOLEAN: fputs(e->as.boolean ? "true" : "false", out); break;
    case TYPE_SBYTE: fprintf(out, "%d", e->as.i8); break;
    case TYPE_BYTE: fprintf(out, "%u", e->as.u8); break;
    case TYPE_INT16: fprintf(out, "%d", e->as.i16); break;
    case TYPE_UINT16: fprintf(out, "%u", e->as.u16); break;
    case TYPE_INT32: fprintf(out, "%" PRId32, e->as.i32); break;
    case TYPE_UINT32: fprintf(out, "%" PRIu32, e->as.u32); break;
    case TYPE_INT64: case TYPE_DATETIME: fprintf(out, "%" PRId64, e->as.i64); break;
    case TYPE_UINT64: fprintf(out, "%" PRIu64, e->as.u64); break;
    case TYPE_FLOAT: fprintf(out, "%.9g", e->as.f32); break;
    case TYPE_DOUBLE: fprintf(out, "%.17g", e->as.f64); break;
    case TYPE_STRING: fprintf(out, "'%.*s'", (int)e->length, (const char *)e->as.bytes); break;
    case TYPE_BYTESTRING:
        fputs("0x", out);
        print_hex(out, e->as.bytes, e->length);
        break;
    case TYPE_GUID:
        fprintf(out, "%08" PRIx32 "-%04x-%04x-", e->as.guid.data1, e->as.guid.data2,
                e->as.guid.data3);
        print_hex(out, e->as.guid.data4, sizeof e->as.guid.data4);
        break;
    }
}

void value_print(FILE *out, const struct field *field, const struct value *value) {
    fprintf(out, " %s=%s", field->name, field->array ? "[" : "");
    for (size_t k = 0; k < value->count; k++) {
        fputs(k ? "," : "", out);
        print_element(out, field->type, &value->elements[k]);
    }
    fputs(field->array ? "]" : "", out);
}
