#include "wire/offload.h"

#include "wire/bytes.h"
#include "wire/checksum.h"
#include "wire/layout.h"
#include "wire/packet.h"

#define IP_TCP 6
#define TCP_CHECKSUM_AT 16
#define UDP_CHECKSUM_AT 6
#define FRAGMENT_BITS 0x3fff

void tb_finish_checksum(uint8_t *frame, size_t size)
{
    if (size < TB_ETHER_SIZE + TB_IPV4_SIZE)
        return;
    uint8_t *ip = frame + TB_ETHER_SIZE;
    bool ipv6 = tb_get16(ip - 2) == TB_ETHER_IPV6;
    if (!ipv6 && (tb_get16(ip - 2) != TB_ETHER_IPV4 || tb_get16(ip + 6) & FRAGMENT_BITS))
        return;

    uint8_t protocol = ip[ipv6 ? 6 : 9];
    size_t start = ipv6 ? TB_IPV6_SIZE : (size_t)(ip[0] & 0xf) * 4;
    size_t end = ipv6 ? start + tb_get16(ip + 4) : tb_get16(ip + 2);
    size_t field = start + (protocol == IP_TCP ? TCP_CHECKSUM_AT : UDP_CHECKSUM_AT);
    if ((protocol != IP_TCP && protocol != TB_IP_UDP) || field + 2 > end ||
        end > size - TB_ETHER_SIZE)
        return;
    uint64_t pseudo = tb_sum_pseudo(ip + (ipv6 ? 8 : 12), ipv6, protocol, end - start);
    /* The field stands in for the pseudo-header in this sum. */
    if (tb_checksum_load(ip + field) == tb_sum_fold(pseudo))
        tb_checksum_store(ip + field, tb_checksum_udp(tb_sum(ip + start, end - start)));
}
