/* The datasets that every peer knows, and their values in a form that belongs to no stack. */
#ifndef DATASETS_H
#define DATASETS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

enum { MAX_FIELDS = 20, MAX_ELEMENTS = 8, MAX_BYTES = 32, INSTANCES = 3 };

/* Numbered as the OPC UA built-in types. */
enum type {
    TYPE_BOOLEAN = 1, TYPE_SBYTE, TYPE_BYTE, TYPE_INT16, TYPE_UINT16, TYPE_INT32, TYPE_UINT32,
    TYPE_INT64, TYPE_UINT64, TYPE_FLOAT, TYPE_DOUBLE, TYPE_STRING, TYPE_DATETIME, TYPE_GUID,
    TYPE_BYTESTRING,
};

struct field {
    const char *name;
    enum type type;
    bool key; /* Only a UInt16. */
    bool array;
    uint32_t bound;      /* Of an array. 0 is none. */
    uint32_t max_length; /* Of a String or ByteString. 0 is none. */
};

/* The first field is always the UInt32 `counter`. */
struct dataset {
    const char *name;
    const struct field *fields;
    size_t field_count;
};

/* Laid out as open62541's and Cyclone's. */
struct guid {
    uint32_t data1;
    uint16_t data2, data3;
    uint8_t data4[8];
};

struct element {
    union {
        bool boolean;
        int8_t i8;
        uint8_t u8;
        int16_t i16;
        uint16_t u16;
        int32_t i32;
        uint32_t u32;
        int64_t i64;
        uint64_t u64;
        float f32;
        double f64;
        struct guid guid;
        uint8_t bytes[MAX_BYTES + 1]; /* Followed by a zero. */
    } as;
    size_t length; /* Of `bytes`. */
};

/* A scalar has one element. */
struct value {
    size_t count;
    struct element elements[MAX_ELEMENTS];
};

struct sample {
    int64_t time; /* The source timestamp, in nanoseconds since 1970. 0 is none. */
    struct value values[MAX_FIELDS];
};

/* NULL if there is none. */
const struct dataset *dataset_named(const char *name);

/* 0 for String and ByteString. */
size_t fixed_size(enum type type);

/* Bounded arrays are full, others hold 0 to 3 elements, and strings 0 to 12 bytes. */
void sample_make(const struct dataset *dataset, uint32_t counter, struct sample *out);

/* Prints " name=value". */
void value_print(FILE *out, const struct field *field, const struct value *value);

#endif
