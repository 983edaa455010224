#include "frame.h"

#include "wire/bytes.h"
#include "wire/checksum.h"
#include "wire/layout.h"
#include "wire/packet.h"

/* RFC 5881 §4 */
#define SOURCE_PORT_FIRST 49152
#define SOURCE_PORTS 16384

static unsigned payload_size(const struct tb_keyring *keys)
{
    if (keys->count == 0)
        return TB_CONTROL_SIZE;
    if (keys->keys[0].type == TB_AUTH_SIMPLE)
        return TB_CONTROL_SIZE + 3 + keys->keys[0].size;
    return TB_CONTROL_SIZE + (keys->keys[0].type >= TB_AUTH_SHA1 ? 28 : 24);
}

/* Clears the fields that vary, and sums the rest. */
static void prepare_ip(struct gen_template *model, const struct gen_options *options, unsigned ip)
{
    bool ipv6 = options->encap.dst.family == TB_IPV6;
    unsigned addresses = ip + (ipv6 ? 8 : 12), address_size = tb_addr_size(&options->encap.dst);
    model->udp_offset = addresses + 2 * address_size;
    model->payload_offset = model->udp_offset + TB_UDP_SIZE;
    if (options->role != GEN_HEADS)
        model->address_offset = addresses + address_size - 4;
    else if (options->group.family != TB_FAMILY_NONE)
        model->address_offset = model->udp_offset - 4;
    if (model->address_offset != 0) {
        model->first_address = tb_get32(model->bytes + model->address_offset);
        tb_put32(model->bytes + model->address_offset, 0);
        if (!ipv6) {
            model->ip_checksum_offset = ip + 10;
            tb_put16(model->bytes + model->ip_checksum_offset, 0);
            model->ip_sum = tb_sum(model->bytes + ip, TB_IPV4_SIZE);
        }
    }
    tb_put16(model->bytes + model->udp_offset + 6, 0);
    model->udp_sum = tb_sum_pseudo(model->bytes + addresses, ipv6, TB_IP_UDP,
                                   TB_UDP_SIZE + model->payload_size) +
                     tb_sum(model->bytes + model->udp_offset, TB_UDP_SIZE);
}

/* A head sends to its path's multicast MAC address. Returns the bits that follow the path. */
static uint32_t choose_multicast_mac(struct tb_encap *encap)
{
    if (encap->label_count == 0) {
        encap->dst_mac = tb_mac_for_group(&encap->dst);
        return encap->dst.family == TB_IPV6 ? UINT32_MAX : 0x7fffff;
    }
    /* RFC 5332 §8: by the second label, or the only one. */
    bool under_gal = encap->label_count == 1 && encap->channel != 0;
    encap->dst_mac =
        tb_mac_for_label(under_gal ? TB_LABEL_GAL : encap->labels[encap->label_count > 1]);
    return under_gal || encap->label_count > 2 ? 0 : TB_LABEL_COUNT - 1;
}

void gen_template_init(struct gen_template *model, const struct gen_options *options,
                       const struct tb_encap *encap)
{
    *model = (struct gen_template){
        .payload_size = payload_size(&options->keys),
        .paths = options->role == GEN_HEADS ? options->paths : options->count,
    };
    struct tb_encap first = *encap;
    if (options->role == GEN_HEADS && !options->has_dst_mac)
        model->mac_mask = choose_multicast_mac(&first);
    static const uint8_t blank[TB_CONTROL_MAX];
    model->size = tb_encap_build(&first, blank, model->payload_size, model->bytes);
    model->first_mac = tb_get32(model->bytes + 2);

    unsigned at = TB_ETHER_SIZE + (first.vlan != 0 ? TB_VLAN_SIZE : 0);
    for (unsigned i = 0; i < first.label_count; i++) {
        model->label_offset = at;
        model->first_label_entry = tb_get32(model->bytes + at);
        at += first.labels[i] == TB_LABEL_IMPLICIT_NULL ? 0 : TB_LABEL_SIZE;
    }
    if (first.channel != 0)
        model->payload_offset = at + TB_LABEL_SIZE + TB_ACH_SIZE;
    else
        prepare_ip(model, options, at);
}

/* Inlined, so that a constant `payload_size` unrolls its copy and its sum. */
static inline __attribute__((always_inline)) void stamp(const struct gen_template *shared,
                                                        const struct gen_packet *packets,
                                                        uint8_t *const *frames, unsigned count,
                                                        unsigned payload_size)
{
    /* No frame can alias a copy, so its fields need not be read again after every store. */
    const struct gen_template model = *shared;
    bool long_frame = model.payload_offset > 64 ||
                      (model.size > 64 && model.payload_offset + payload_size < model.size);
    for (unsigned i = 0; i < count; i++) {
        uint8_t *frame = frames[i];
        uint32_t index = packets[i].index;
        uint32_t path = index < model.paths ? index : index % model.paths;
        uint64_t sum = model.udp_sum + tb_sum(packets[i].payload, payload_size);
        memcpy(frame, shared->bytes, 64);
        if (long_frame)
            memcpy(frame + 64, shared->bytes + 64, GEN_FRAME_MAX - 64);
        memcpy(frame + model.payload_offset, packets[i].payload, payload_size);
        tb_put32(frame + 2,
                 (model.first_mac & ~model.mac_mask) | ((model.first_mac + path) & model.mac_mask));
        if (model.label_offset != 0)
            tb_put32(frame + model.label_offset, model.first_label_entry + (path << 12));
        if (model.address_offset != 0) {
            uint32_t address = model.first_address + path;
            tb_put32(frame + model.address_offset, address);
            sum += htobe32(address);
            if (model.ip_checksum_offset != 0)
                tb_checksum_store(frame + model.ip_checksum_offset,
                                  tb_checksum(model.ip_sum + htobe32(address)));
        }
        if (model.udp_offset != 0) {
            uint16_t port = SOURCE_PORT_FIRST + index % SOURCE_PORTS;
            tb_put16(frame + model.udp_offset, port);
            tb_checksum_store(frame + model.udp_offset + 6, tb_checksum_udp(sum + htobe16(port)));
        }
    }
}

void gen_template_stamp(const struct gen_template *model, const struct gen_packet *packets,
                        uint8_t *const *frames, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        __builtin_prefetch(frames[i], 1);
        __builtin_prefetch(frames[i] + 64, 1);
    }
    if (model->payload_size == TB_CONTROL_SIZE)
        stamp(model, packets, frames, count, TB_CONTROL_SIZE);
    else
        stamp(model, packets, frames, count, model->payload_size);
}
