/* Every reason for which a packet is dropped. The names are the keys of `drops` in `stats`. */
#pragma once

#define TB_DROPS(X)                                                                                \
    X(TRUNCATED, "truncated")                                                                      \
    X(NOT_BFD, "not_bfd")                                                                          \
    X(UNKNOWN_VLAN, "unknown_vlan")                                                                \
    X(OTHER_MAC, "other_mac")                                                                      \
    X(LABEL_STACK, "bad_label_stack")                                                              \
    X(GACH_HEADER, "bad_gach_header")                                                              \
    X(GACH_CHANNEL, "unknown_gach_channel")                                                        \
    X(GACH_MISMATCH, "wrong_gach_channel")                                                         \
    X(SOURCE_TLV, "bad_source_tlv")                                                                \
    X(IP_HEADER, "bad_ip_header")                                                                  \
    X(IP_CHECKSUM, "bad_ip_checksum")                                                              \
    X(FRAGMENT, "ip_fragment")                                                                     \
    X(UDP_LENGTH, "bad_udp_length")                                                                \
    X(UDP_CHECKSUM, "bad_udp_checksum")                                                            \
    X(UDP_ZERO_CHECKSUM, "zero_udp6_checksum")                                                     \
    X(DESTINATION, "bad_destination")                                                              \
    X(VERSION, "bad_version")                                                                      \
    X(LENGTH_SHORT, "length_too_short")                                                            \
    X(LENGTH_LONG, "length_exceeds_payload")                                                       \
    X(ZERO_MULTIPLIER, "zero_multiplier")                                                          \
    X(ZERO_DISCRIMINATOR, "zero_my_discriminator")                                                 \
    X(MULTIPOINT_DISCRIMINATOR, "multipoint_your_discriminator")                                   \
    X(STATE_WITHOUT_DISCRIMINATOR, "state_without_discriminator")                                  \
    X(MULTIPOINT_INIT, "multipoint_init")                                                          \
    X(ZERO_INTERVAL, "zero_interval")                                                              \
    X(POLL_AND_FINAL, "poll_and_final")                                                            \
    X(UNKNOWN_PATH, "unknown_path")                                                                \
    X(HEAD_NOT_ALLOWED, "head_not_allowed")                                                        \
    X(HEAD_NOT_ANNOUNCED, "head_not_announced")                                                    \
    X(INTERVAL_REFUSED, "interval_out_of_range")                                                   \
    X(NO_SESSION, "no_session")                                                                    \
    X(WRONG_KIND, "wrong_session_kind")                                                            \
    X(PEER_CHANGED, "peer_changed")                                                                \
    X(TTL, "bad_ttl")                                                                              \
    X(AUTH_UNEXPECTED, "auth_unexpected")                                                          \
    X(AUTH_MISSING, "auth_missing")                                                                \
    X(AUTH_KEY, "auth_unknown_key")                                                                \
    X(AUTH_LENGTH, "auth_bad_length")                                                              \
    X(AUTH_DIGEST, "auth_bad_digest")                                                              \
    X(AUTH_SEQUENCE, "auth_bad_sequence")                                                          \
    X(ADMIN_DOWN, "admin_down")                                                                    \
    X(LINK_DOWN, "link_down")                                                                      \
    X(NOT_TRACKED, "tail_not_tracked")                                                             \
    X(PATH_FULL, "path_full")                                                                      \
    X(SESSIONS_FULL, "sessions_full")                                                              \
    X(CLIENTS_FULL, "clients_full")                                                                \
    X(CREATION_RATE, "creation_rate")                                                              \
    X(BEING_CREATED, "session_being_created")                                                      \
    X(CONTROL_RING_FULL, "control_ring_full")                                                      \
    X(HANDOVER_FULL, "handover_full")                                                              \
    X(ECHO_REFUSED, "echo_refused")                                                                \
    X(POLL_RATE, "poll_rate")                                                                      \
    X(HOST_RATE, "host_rate")                                                                      \
    X(HOST_IGNORED, "host_ignored")                                                                \
    X(HOST_MALFORMED, "host_malformed")                                                            \
    X(PING_RATE, "lsp_ping_rate")                                                                  \
    X(PING_SOURCE, "lsp_ping_source")                                                              \
    X(PING_IGNORED, "lsp_ping_ignored")                                                            \
    X(PING_NO_ADDRESS, "lsp_ping_no_address")                                                      \
    X(PING_BACKLOG, "lsp_ping_backlog")                                                            \
    X(TOO_LONG, "frame_too_long")                                                                  \
    X(TAP_FULL, "tap_full")                                                                        \
    X(TAP_RIVAL, "tap_rival_bfd")                                                                  \
    X(NO_NEIGHBOR, "tx_no_neighbor")                                                               \
    X(NO_BUFFER, "tx_no_buffer")                                                                   \
    X(TX_FULL, "tx_queue_full")

#define TB_DROP_ENUMERATOR(id, name) TB_DROP_##id,
enum tb_drop {
    TB_ACCEPT = 0,
    TB_DROPS(TB_DROP_ENUMERATOR) TB_DROP_COUNT,
};

const char *tb_drop_name(enum tb_drop drop);
