/* Times open62541's decoder, with an arena, on the message that standard input holds.
 *
 *   decode COUNT < MESSAGE
 *
 * It prints the nanoseconds that COUNT decodings took, and the value of the second field. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "decoder.h"

static long long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

int main(int argc, char **argv) {
    if (argc != 2)
        errx(2, "usage: decode COUNT < MESSAGE");
    static Decoder decoder;
    static unsigned char message[1500];
    const size_t length = fread(message, 1, sizeof message, stdin);
    decoder_init(&decoder);

    const UA_DataValue *fields = decode(&decoder, message, length);
    const long long start = now();
    for (long long left = atoll(argv[1]); fields && left > 0; left--)
        fields = decode(&decoder, message, length);
    const long long elapsed = now() - start;
    if (!fields || !UA_Variant_hasScalarType(&fields[1].value, field_type(1)))
        errx(1, "the message is not the rig's");
    printf("%lld %d\n", elapsed, *(const UA_Int32 *)fields[1].value.data);
}
