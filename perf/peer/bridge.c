/* The rig's peer: UADP through open62541's decoder into a best-effort Cyclone DDS writer.
 *
 *   bridge DDS_INTERFACE UADP_PORT TOPIC BATCH_BYTES [--secured] [--spin]
 *
 * The samples of a burst share datagrams of up to BATCH_BYTES; 0 sends each alone. It prints
 * `ready`, and runs until it is killed. It multicasts, so run it in a network namespace. */
#define _GNU_SOURCE
#include <dds/dds.h>
#include <err.h>
#include <netinet/in.h>
#include <open62541/plugin/log_stdout.h>
#include <open62541/plugin/securitypolicy_default.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "decoder.h"
#include "sample.h"

enum { BURST = 64 };

static dds_entity_t check(dds_entity_t entity, const char *what) {
    if (entity < 0)
        errx(1, "cannot create the %s: %s", what, dds_strretcode(entity));
    return entity;
}

static dds_entity_t open_writer(const char *interface, const char *topic_name, int batch_bytes) {
    char config[512];
    snprintf(config, sizeof config,
             "<General><Interfaces><NetworkInterface name='%.15s'/></Interfaces>"
             "<AllowMulticast>spdp</AllowMulticast><MaxMessageSize>%dB</MaxMessageSize></General>"
             "<Internal><SocketSendBufferSize min='default' max='4MiB'/></Internal>",
             interface, batch_bytes ? batch_bytes : 1472);
    check(dds_create_domain(0, config), "domain");
    dds_write_set_batch(batch_bytes > 0);
    dds_entity_t participant = check(dds_create_participant(0, NULL, NULL), "participant");
    dds_entity_t topic =
        check(dds_create_topic(participant, &Sample_desc, topic_name, NULL, NULL), "topic");
    dds_qos_t *qos = dds_create_qos();
    dds_qset_reliability(qos, DDS_RELIABILITY_BEST_EFFORT, 0);
    dds_entity_t writer = check(dds_create_writer(participant, topic, qos, NULL), "writer");
    dds_delete_qos(qos);
    return writer;
}

static int open_socket(int port) {
    const struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
    const int room = 4 << 20;
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room) ||
        bind(fd, (const struct sockaddr *)&address, sizeof address))
        err(1, "cannot listen on port %d", port);
    return fd;
}

/* Every three fields take 16 bytes of the struct. */
static bool fill(Sample *sample, const UA_DataValue *fields) {
    _Static_assert(offsetof(Sample, f31) == 164, "the fields are packed");
#pragma GCC unroll 32
    for (size_t i = 0; i < FIELDS; i++) {
        if (fields[i].value.type != field_type(i) || fields[i].value.arrayLength != 0 ||
            fields[i].value.data <= UA_EMPTY_ARRAY_SENTINEL)
            return false;
        memcpy((char *)sample + i / 3 * 16 + i % 3 * 4, fields[i].value.data, i % 3 == 2 ? 8 : 4);
    }
    return true;
}

/* PubSub-Aes256-CTR under the rig's key, whose bytes are all the same. */
typedef struct {
    UA_PubSubSecurityPolicy policy;
    void *context;
} Security;

static void security_init(Security *security) {
    UA_Byte bytes[32];
    memset(bytes, 0x5a, sizeof bytes);
    const UA_ByteString key = {32, bytes}, nonce = {4, bytes};
    UA_PubSubSecurityPolicy *policy = &security->policy;
    if (UA_PubSubSecurityPolicy_Aes256Ctr(policy, UA_Log_Stdout) ||
        policy->newGroupContext(policy, &key, &key, &nonce, &security->context))
        errx(1, "cannot set up the security policy");
}

/* Verifies and decrypts in place. To spare open62541 a second pass over the headers, it takes their
 * length as known; nor does it look for replays. */
static bool unseal(Security *security, unsigned char *bytes, size_t length) {
    enum { NONCE = 21, PAYLOAD = 29, SIGNATURE = 32 };
    if (length < PAYLOAD + SIGNATURE)
        return false;
    const size_t end = length - SIGNATURE;
    const UA_ByteString message = {end, bytes}, signature = {SIGNATURE, bytes + end},
                        nonce = {PAYLOAD - NONCE, bytes + NONCE};
    UA_ByteString payload = {end - PAYLOAD, bytes + PAYLOAD};
    UA_PubSubSecurityPolicy *policy = &security->policy;
    return !policy->verify(policy, security->context, &message, &signature) &&
           !policy->setMessageNonce(policy, security->context, &nonce) &&
           !policy->decrypt(policy, security->context, &payload);
}

int main(int argc, char **argv) {
    const bool secured = argc > 5 && strcmp(argv[5], "--secured") == 0;
    const bool spin = argc > 5 && strcmp(argv[argc - 1], "--spin") == 0;
    if (argc != 5 + secured + spin)
        errx(2, "usage: bridge DDS_INTERFACE UADP_PORT TOPIC BATCH_BYTES [--secured] [--spin]");
    const int batch_bytes = atoi(argv[4]);
    const int fd = open_socket(atoi(argv[2]));
    const dds_entity_t writer = open_writer(argv[1], argv[3], batch_bytes);

    static Decoder decoder;
    static unsigned char buffers[BURST][512];
    static struct iovec slices[BURST];
    static struct mmsghdr messages[BURST];
    static Security security;
    decoder_init(&decoder);
    security_init(&security);
    for (int i = 0; i < BURST; i++) {
        slices[i] = (struct iovec){buffers[i], sizeof buffers[i]};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &slices[i], .msg_iovlen = 1};
    }
    puts("ready");
    fflush(stdout);

    for (;;) {
        const int count = recvmmsg(fd, messages, BURST, spin ? MSG_DONTWAIT : MSG_WAITFORONE, NULL);
        if (count <= 0)
            continue;
        const dds_time_t now = dds_time();
        for (int i = 0; i < count; i++) {
            if (secured && !unseal(&security, buffers[i], messages[i].msg_len))
                continue;
            const UA_DataValue *fields = decode(&decoder, buffers[i], messages[i].msg_len);
            Sample sample;
            if (fields && decoder.message.groupHeader.writerGroupId == 1 && fill(&sample, fields))
                dds_write_ts(writer, &sample, now);
        }
        if (batch_bytes)
            dds_write_flush(writer);
    }
}
