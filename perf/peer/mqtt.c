/* Both ends of the way through an MQTT broker on this host: a reliable Cyclone DDS writer, and a
 * subscriber that checks each message.
 *
 *   mqtt INTERFACE RATE dds|direct
 *
 * A RATE of 0 is as fast as messages come back. With `direct` there is no gateway: the same JSON is
 * published from here. Each line of standard input is a number of milliseconds to run for, and is
 * answered with the samples sent, those that arrived, those that were wrong or out of order, and
 * the nanoseconds until the last one.
 *
 * It speaks MQTT 3.1.1 itself, since a library's system calls for each byte of a header would take
 * the core from what is measured.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dds/dds.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "items_types.h"

#define TOPIC "telemetry"
#define WINDOW 1000
#define VALUES 8
#define PATIENCE DDS_SECS(2)

static dds_entity_t writer;
static int publisher, subscriber;
static uint32_t counter, latest, first;
static unsigned long arrived, wrong;

static void require(bool holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "mqtt: %s failed\n", what);
        _Exit(1);
    }
}

static void send_all(int socket, const void *bytes, size_t length) {
    require(write(socket, bytes, length) == (ssize_t)length, "sending");
}

static void exchange(int socket, const char *request, size_t length, size_t answer_length) {
    char answer[8];
    send_all(socket, request, length);
    require(recv(socket, answer, answer_length, MSG_WAITALL) == (ssize_t)answer_length && !answer[answer_length - 1],
            "a request to the broker");
}

static int connect_to_broker(void) {
    static const char hello[] = "\x10\x0c\0\4MQTT\4\2\0\0\0\0";
    struct sockaddr_in broker = {.sin_family = AF_INET, .sin_port = htons(1883), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    for (dds_time_t end = dds_time() + DDS_SECS(30);; dds_sleepfor(DDS_MSECS(5))) {
        int on = 1, stream = socket(AF_INET, SOCK_STREAM, 0);
        if (!connect(stream, (struct sockaddr *)&broker, sizeof broker)) {
            setsockopt(stream, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
            exchange(stream, hello, sizeof hello - 1, 4);
            return stream;
        }
        close(stream);
        require(dds_time() < end, "connecting");
    }
}

static double member(const char *json, const char *name) {
    const char *found = strstr(json, name);
    return found ? strtod(found + strlen(name), NULL) : -1;
}

static void check(const char *json) {
    double seen = member(json, "\"counter\":");
    if (seen >= 0 && seen <= first)
        return;
    if (seen > latest && member(json, "\"v7\":") == seen + 7.5) {
        latest = (uint32_t)seen;
        arrived++;
    } else {
        wrong++;
    }
}

/* Each message is a PUBLISH of QoS 0, whose length takes two bytes. */
static void receive(int milliseconds) {
    static unsigned char bytes[1 << 18];
    static size_t filled;
    if (poll(&(struct pollfd){.fd = subscriber, .events = POLLIN}, 1, milliseconds) < 1)
        return;
    ssize_t got = read(subscriber, bytes + filled, sizeof bytes - 1 - filled);
    require(got > 0, "receiving");
    filled += (size_t)got;
    size_t at = 0;
    for (size_t end; at + 3 <= filled && (end = at + 3 + (bytes[at + 1] & 127u) + 128u * bytes[at + 2]) <= filled; at = end) {
        require(bytes[at] == 0x30 && bytes[at + 1] > 127 && bytes[at + 2] < 128, "framing");
        unsigned char next = bytes[end];
        bytes[end] = 0;
        check((char *)bytes + at + 5 + strlen(TOPIC));
        bytes[end] = next;
    }
    memmove(bytes, bytes + at, filled -= at);
}

static size_t publish_packet(char *packet, const Telemetry *sample) {
    char *body = packet + 3, *at = body;
    at += sprintf(at, "%c%c" TOPIC "{\"PublisherId\":\"rig\",\"DataSetWriterId\":1,\"SequenceNumber\":%u,"
                      "\"Timestamp\":\"2030-01-01T00:00:00.1234567Z\",\"Payload\":{\"counter\":%u",
                  0, (int)strlen(TOPIC), sample->counter, sample->counter);
    for (unsigned value = 0; value < VALUES; value++)
        at += sprintf(at, ",\"v%u\":%u.5", value, sample->counter + value);
    at = stpcpy(at, "}}");
    memcpy(packet, (char[]){0x30, (char)((at - body) % 128 + 128), (char)((at - body) / 128)}, 3);
    return (size_t)(at - packet);
}

static void send_samples(unsigned long count) {
    static char packets[WINDOW * 512];
    size_t length = 0;
    while (count--) {
        double base = ++counter + 0.5;
        Telemetry sample = {counter, base, base + 1, base + 2, base + 3, base + 4, base + 5, base + 6, base + 7};
        if (writer)
            require(!dds_write(writer, &sample), "a write");
        else
            length += publish_packet(packets + length, &sample);
    }
    if (writer)
        dds_write_flush(writer);
    else
        send_all(publisher, packets, length);
}

/* A paced run sends a batch each millisecond. It too waits while WINDOW are on their way. */
static void run(unsigned long rate, dds_duration_t duration) {
    first = latest = counter;
    arrived = wrong = 0;
    dds_time_t start = dds_time(), now;
    while ((now = dds_time()) < start + duration) {
        unsigned long room = WINDOW - (counter - latest), sent = counter - first;
        unsigned long due = rate ? (unsigned long)(now - start) * rate / DDS_SECS(1) - sent : room;
        send_samples(due < room ? due : room);
        if (rate)
            dds_sleepfor(DDS_MSECS(1));
        receive(rate ? 0 : 1);
    }
    for (uint32_t before = latest; latest != counter && dds_time() < now + PATIENCE; before = latest) {
        receive(1);
        now = latest == before ? now : dds_time();
    }
    printf("%u %lu %lu %ld\n", counter - first, arrived, wrong, dds_time() - start);
}

static void start_writer(const char *interface) {
    char settings[256];
    snprintf(settings, sizeof settings,
             "<General><Interfaces><NetworkInterface name=\"%s\"/></Interfaces></General>"
             "<Internal><WriteBatch>true</WriteBatch></Internal>",
             interface);
    require(dds_create_domain(1, settings) > 0, "joining the domain");
    dds_entity_t participant = dds_create_participant(1, NULL, NULL);
    dds_qos_t *qos = dds_create_qos();
    dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_SECS(60));
    dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
    writer = dds_create_writer(participant, dds_create_topic(participant, &Telemetry_desc, TOPIC, NULL, NULL), qos, NULL);
    require(writer > 0, "making the writer");
}

int main(int argc, char **argv) {
    static const char subscribe[] = "\x82\x0e\0\1\0\x09" TOPIC "\0";
    require(argc == 4, "usage: mqtt INTERFACE RATE dds|direct;");
    setvbuf(stdout, NULL, _IOLBF, 0);
    subscriber = connect_to_broker();
    exchange(subscriber, subscribe, sizeof subscribe - 1, 5);
    if (strcmp(argv[3], "direct"))
        start_writer(argv[1]);
    else
        publisher = connect_to_broker();
    puts("ready");
    for (char line[64]; fgets(line, sizeof line, stdin);)
        run(strtoul(argv[2], NULL, 10), DDS_MSECS(atol(line)));
    _Exit(0);
}
