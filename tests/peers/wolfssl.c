/* One DTLS 1.3 session on wolfSSL.
 *
 *   wolfssl client|server ADDRESS PORT SUITE AUTHORITY.der [CERTIFICATE.der KEY.der]
 *
 * The peer must show AUTHORITY, or one that it has signed. It prints `ready`, then `connected
 * VERSION SUITE` or `failed REASON`, then `received HEX` for each record, and `closed` if the peer
 * says goodbye. Each line of standard input is a record to send, in hex. It ends with that input. */

#include <wolfssl/options.h>

#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <wolfssl/ssl.h>

enum { MAX_RECORD = 16384 };

static void require(int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "cannot %s\n", what);
        exit(1);
    }
}

/* Gives a socket that is connected to the peer. A server's peer is whoever writes first. */
static int meet(int is_server, const char *host, const char *port) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)atoi(port))};
    socklen_t length = sizeof address;
    require(inet_pton(AF_INET, host, &address.sin_addr) == 1, "read the address");
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    require(!is_server || bind(fd, (struct sockaddr *)&address, length) == 0, "bind");
    puts("ready");
    char first;
    if (is_server)
        require(recvfrom(fd, &first, 1, MSG_PEEK, (struct sockaddr *)&address, &length) >= 0, "receive");
    require(connect(fd, (struct sockaddr *)&address, length) == 0, "connect");
    return fd;
}

static void trust(WOLFSSL_CTX *context, const char *path) {
    static unsigned char der[MAX_RECORD];
    FILE *file = fopen(path, "rb");
    require(file != NULL, "open the authority");
    long length = (long)fread(der, 1, sizeof der, file);
    fclose(file);
    require(wolfSSL_CTX_load_verify_buffer(context, der, length, WOLFSSL_FILETYPE_ASN1) == WOLFSSL_SUCCESS,
            "load the authority");
}

static int send_line(WOLFSSL *ssl) {
    static char line[2 * MAX_RECORD + 2];
    static unsigned char record[MAX_RECORD];
    if (!fgets(line, sizeof line, stdin))
        return 0;
    int length = 0;
    while (length < MAX_RECORD && sscanf(line + 2 * length, "%2hhx", record + length) == 1)
        length++;
    require(wolfSSL_write(ssl, record, length) == length, "send");
    return 1;
}

static int print_records(WOLFSSL *ssl) {
    static unsigned char record[MAX_RECORD];
    int length;
    while ((length = wolfSSL_read(ssl, record, sizeof record)) > 0) {
        printf("received ");
        for (int i = 0; i < length; i++)
            printf("%02x", record[i]);
        puts("");
    }
    int error = wolfSSL_get_error(ssl, length);
    if (error != WOLFSSL_ERROR_WANT_READ)
        puts(error == WOLFSSL_ERROR_ZERO_RETURN ? "closed" : wolfSSL_ERR_reason_error_string((unsigned long)error));
    return error == WOLFSSL_ERROR_WANT_READ;
}

int main(int argc, char **argv) {
    require(argc == 6 || argc == 8, "use these arguments");
    setvbuf(stdout, NULL, _IOLBF, 0);
    /* So that `poll` knows of every line that has not been read. */
    setvbuf(stdin, NULL, _IONBF, 0);
    int is_server = strcmp(argv[1], "server") == 0;

    wolfSSL_Init();
    WOLFSSL_CTX *context = wolfSSL_CTX_new(is_server ? wolfDTLSv1_3_server_method() : wolfDTLSv1_3_client_method());
    require(wolfSSL_CTX_set_cipher_list(context, argv[4]) == WOLFSSL_SUCCESS, "use the suite");
    trust(context, argv[5]);
    wolfSSL_CTX_set_verify(context, WOLFSSL_VERIFY_PEER | WOLFSSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    require(argc == 6 || (wolfSSL_CTX_use_certificate_file(context, argv[6], WOLFSSL_FILETYPE_ASN1) == WOLFSSL_SUCCESS &&
                          wolfSSL_CTX_use_PrivateKey_file(context, argv[7], WOLFSSL_FILETYPE_ASN1) == WOLFSSL_SUCCESS),
            "load the certificate");

    int fd = meet(is_server, argv[2], argv[3]);
    WOLFSSL *ssl = wolfSSL_new(context);
    wolfSSL_set_fd(ssl, fd);
    int outcome = is_server ? wolfSSL_accept(ssl) : wolfSSL_connect(ssl);
    if (outcome != WOLFSSL_SUCCESS) {
        printf("failed %s\n", wolfSSL_ERR_reason_error_string((unsigned long)wolfSSL_get_error(ssl, outcome)));
        return 1;
    }
    printf("connected %s %s\n", wolfSSL_get_version(ssl), wolfSSL_get_cipher(ssl));

    fcntl(fd, F_SETFL, O_NONBLOCK);
    wolfSSL_dtls_set_using_nonblock(ssl, 1);
    struct pollfd inputs[] = {{.fd = 0, .events = POLLIN}, {.fd = fd, .events = POLLIN}};
    while (print_records(ssl) && poll(inputs, 2, -1) > 0 && (!inputs[0].revents || send_line(ssl))) {
    }
    wolfSSL_shutdown(ssl);
    return 0;
}
