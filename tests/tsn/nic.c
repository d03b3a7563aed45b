/* A NIC with eight steering rules, for LD_PRELOAD: no virtual interface has any.
 * It answers the ethtool ioctls for them, and keeps its state in the file $NIC_STATE.
 * Like an i225, it matches only on Ethernet headers, unless $NIC_MATCHES_UDP is set. */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { RULES = 8, NOT_OURS = -1 };

/* A rule with no flow type is free. */
struct nic {
    __u32 flags;
    struct ethtool_rx_flow_spec rules[RULES];
};

/* Returns 0, an errno, or NOT_OURS. */
static int answer(struct nic *nic, void *data)
{
    struct ethtool_value *value = data;
    struct ethtool_rxnfc *request = data;
    __u32 count = 0;

    switch (value->cmd) {
    case ETHTOOL_GFLAGS:
        value->data = nic->flags;
        return 0;
    case ETHTOOL_SFLAGS:
        nic->flags = value->data;
        return 0;
    case ETHTOOL_GRXCLSRLCNT:
    case ETHTOOL_GRXCLSRLALL:
        for (__u32 at = 0; at < RULES; at++) {
            if (!nic->rules[at].flow_type)
                continue;
            if (request->cmd == ETHTOOL_GRXCLSRLALL) {
                if (count == request->rule_cnt)
                    return EMSGSIZE;
                request->rule_locs[count] = at;
            }
            count++;
        }
        request->rule_cnt = count;
        request->data = RULES;
        return 0;
    case ETHTOOL_GRXCLSRULE:
    case ETHTOOL_SRXCLSRLINS:
    case ETHTOOL_SRXCLSRLDEL:
        break;
    default:
        return NOT_OURS;
    }

    if (request->fs.location >= RULES)
        return EINVAL;
    struct ethtool_rx_flow_spec *rule = &nic->rules[request->fs.location];
    if (request->cmd == ETHTOOL_SRXCLSRLINS) {
        if (request->fs.flow_type != ETHER_FLOW && !getenv("NIC_MATCHES_UDP"))
            return EOPNOTSUPP;
        *rule = request->fs;
    } else if (!rule->flow_type) {
        return EINVAL;
    } else if (request->cmd == ETHTOOL_GRXCLSRULE) {
        request->fs = *rule;
    } else {
        *rule = (struct ethtool_rx_flow_spec){0};
    }
    return 0;
}

int ioctl(int fd, unsigned long call, ...)
{
    va_list arguments;
    va_start(arguments, call);
    struct ifreq *request = va_arg(arguments, struct ifreq *);
    va_end(arguments);

    int outcome = NOT_OURS;
    if (call == SIOCETHTOOL) {
        struct nic nic;
        FILE *file = fopen(getenv("NIC_STATE"), "r+");
        if (fread(&nic, sizeof nic, 1, file) != 1)
            nic = (struct nic){0};
        outcome = answer(&nic, request->ifr_data);
        rewind(file);
        fwrite(&nic, sizeof nic, 1, file);
        fclose(file);
    }
    if (outcome == NOT_OURS)
        return (int)syscall(SYS_ioctl, fd, call, request);
    errno = outcome;
    return outcome ? -1 : 0;
}
