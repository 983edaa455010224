#include "wire/control.h"

#include "wire/bytes.h"

enum {
    VERSION = 1,
    AUTHENTICATED_MIN = TB_CONTROL_SIZE + 2,
};

enum tb_drop tb_control_parse(const uint8_t *bytes, size_t size, struct tb_bfd_control *control)
{
    if (size < 4)
        return TB_DROP_TRUNCATED;
    if (bytes[0] >> 5 != VERSION)
        return TB_DROP_VERSION;
    if (bytes[3] < (bytes[1] & TB_FLAG_AUTH ? AUTHENTICATED_MIN : TB_CONTROL_SIZE))
        return TB_DROP_LENGTH_SHORT;
    if (bytes[3] > size)
        return TB_DROP_LENGTH_LONG;

    *control = (struct tb_bfd_control){
        .diag = bytes[0] & 0x1f,
        .state = bytes[1] >> 6,
        .flags = bytes[1] & 0x3f,
        .detect_mult = bytes[2],
        .my_discr = tb_get32(bytes + 4),
        .your_discr = tb_get32(bytes + 8),
        .desired_min_tx_us = tb_get32(bytes + 12),
        .required_min_rx_us = tb_get32(bytes + 16),
        .required_min_echo_rx_us = tb_get32(bytes + 20),
    };
    if (control->detect_mult == 0)
        return TB_DROP_ZERO_MULTIPLIER;
    if (control->my_discr == 0)
        return TB_DROP_ZERO_DISCRIMINATOR;
    if (control->flags & TB_FLAG_MULTIPOINT)
        return control->your_discr == 0 ? TB_ACCEPT : TB_DROP_MULTIPOINT_DISCRIMINATOR;
    if (control->your_discr == 0 && control->state > TB_DOWN)
        return TB_DROP_STATE_WITHOUT_DISCRIMINATOR;
    return TB_ACCEPT;
}

void tb_control_write(const struct tb_bfd_control *control, uint8_t *bytes)
{
    bytes[0] = VERSION << 5 | (control->diag & 0x1f);
    bytes[1] = control->state << 6 | (control->flags & 0x3f);
    bytes[2] = control->detect_mult;
    bytes[3] = TB_CONTROL_SIZE;
    tb_put32(bytes + 4, control->my_discr);
    tb_put32(bytes + 8, control->your_discr);
    tb_put32(bytes + 12, control->desired_min_tx_us);
    tb_put32(bytes + 16, control->required_min_rx_us);
    tb_put32(bytes + 20, control->required_min_echo_rx_us);
}
