/* Whole frames, between the workers and the control thread. All calls are for the latter. */
#pragma once

#include "engine/engine.h"
#include "host/host.h"

/* What a worker has passed on. Its taker counts the outcome of each frame, unless it captures. */
const struct tb_ring *tb_engine_inbox(const struct tb_engine *engine, unsigned worker,
                                      enum tb_inbox inbox);
void tb_engine_count(struct tb_engine *engine, enum tb_drop outcome);
/* Has the workers copy frames to TB_INBOX_CAPTURE, or no longer. */
void tb_engine_capture(struct tb_engine *engine, struct tb_capture_filter filter);

/* For finding neighbours. */
struct tb_host *tb_engine_host(struct tb_engine *engine);
/* For jitter and handles, not for secrets. */
struct tb_random *tb_engine_random(struct tb_engine *engine);

/* Has a worker send a finished frame. False if its ring is full. */
bool tb_engine_send(struct tb_engine *engine, unsigned port, const uint8_t *frame, size_t size);

/* NULL if a head or an ingress can send into its LSP now; else why not. */
const char *tb_lsp_obstacle(const struct tb_engine *engine, tb_ref ref);
/*
 * Sends an LSP Ping of up to TB_PING_SIZE_MAX bytes with the labels and addresses of the session's
 * BFD packets, so as to take their path. False if the worker's ring is full.
 */
bool tb_lsp_send_ping(struct tb_engine *engine, tb_ref ref, uint16_t udp_port,
                      const uint8_t *payload, size_t size);

/* Taps pass a port's other traffic to and from the kernel. */

/* Opens the tap of every port that has one. */
bool tb_taps_open(struct tb_engine *engine, struct tb_error *error);
/* Before that: takes a tap that is open already. Its carrier follows the link from now on. */
void tb_tap_adopt(struct tb_engine *engine, unsigned port, int fd, bool made);
bool tb_tap_was_made(const struct tb_engine *engine, unsigned port);
/* Those that it made will go with the engine. Without this they stay, for the next daemon. */
void tb_taps_give_up(struct tb_engine *engine);
/* -1 if the port has none. */
int tb_tap_fd(const struct tb_engine *engine, unsigned port);
enum tb_drop tb_tap_to_kernel(struct tb_engine *engine, const struct tb_parcel *parcel);
/* Sends a bounded number of the frames that the kernel has written. */
void tb_tap_from_kernel(struct tb_engine *engine, unsigned port);
