#include "port/tap.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

static bool attach(int fd, struct ifreq *request, struct tb_error *error)
{
    request->ifr_flags = IFF_TAP | IFF_NO_PI;
    if (ioctl(fd, TUNSETIFF, request) == 0)
        return true;
    const char *name = request->ifr_name;
    if (errno == EPERM)
        return tb_fail(error,
                       "tap %s: no permission to make it; run as root, or `setcap "
                       "cap_net_admin+ep` the program",
                       name);
    if (errno == EBUSY || errno == EINVAL)
        return tb_fail(error, "tap %s: another interface or program has that name", name);
    return tb_fail(error, "tap %s: cannot make it: %s", name, strerror(errno));
}

static bool bring_up(int fd, struct ifreq *request, const struct tb_mac *mac,
                     struct tb_error *error)
{
    int control = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool done =
        control >= 0 && tb_tap_set_mac(fd, mac) && ioctl(control, SIOCGIFFLAGS, request) == 0;
    request->ifr_flags |= IFF_UP;
    if (!done || ioctl(control, SIOCSIFFLAGS, request) < 0)
        done = tb_fail(error, "tap %s: cannot set its address and bring it up: %s",
                       request->ifr_name, strerror(errno));
    if (control >= 0)
        close(control);
    return done;
}

/* Any user may attach to an idle tap that has no owner. */
static bool make_lasting(int fd, const char *name, bool *made, struct tb_error *error)
{
    struct ifreq found = {0};
    *made = ioctl(fd, TUNGETIFF, &found) == 0 && !(found.ifr_flags & IFF_PERSIST);
    if (!*made || (ioctl(fd, TUNSETOWNER, (unsigned long)geteuid()) == 0 &&
                   ioctl(fd, TUNSETPERSIST, 1UL) == 0))
        return true;
    return tb_fail(error, "tap %s: cannot make it persistent: %s", name, strerror(errno));
}

int tb_tap_open(const char *name, const struct tb_mac *mac, bool *made, struct tb_error *error)
{
    /* The kernel would take an empty name, or one with %, as a pattern. */
    size_t size = strlen(name);
    if (size == 0 || size >= IFNAMSIZ || strpbrk(name, "%/: \t\n")) {
        tb_refuse(error,
                  "a tap's name has 1 to %d characters, and no space, %%, / or :", IFNAMSIZ - 1);
        return -1;
    }
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0) {
        tb_fail(error, "tap %s: cannot open /dev/net/tun: %s; run `modprobe tun`, as root", name,
                strerror(errno));
        return -1;
    }
    struct ifreq request = {0};
    memcpy(request.ifr_name, name, size + 1);
    if (attach(fd, &request, error) && bring_up(fd, &request, mac, error) &&
        make_lasting(fd, name, made, error))
        return fd;
    close(fd);
    return -1;
}

void tb_tap_remove_on_close(int fd)
{
    ioctl(fd, TUNSETPERSIST, 0UL);
}

bool tb_tap_set_carrier(int fd, bool up)
{
    int carrier = up;
    return ioctl(fd, TUNSETCARRIER, &carrier) == 0;
}

bool tb_tap_set_mac(int fd, const struct tb_mac *mac)
{
    struct ifreq request = {.ifr_hwaddr.sa_family = ARPHRD_ETHER};
    memcpy(request.ifr_hwaddr.sa_data, mac->bytes, sizeof(mac->bytes));
    return ioctl(fd, SIOCSIFHWADDR, &request) == 0;
}
