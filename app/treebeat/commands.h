/* Each command returns the program's exit status. */
#pragma once

#include "options.h"

enum status command_show(const struct options *options);
enum status command_paths(const struct options *options);
enum status command_history(const struct options *options);
enum status command_incidents(const struct options *options);
enum status command_watch(const struct options *options);
enum status command_stats(const struct options *options);
enum status command_top(const struct options *options);
enum status command_report(const struct options *options);
enum status command_add(const struct options *options);
enum status command_del(const struct options *options);
enum status command_set(const struct options *options);
enum status command_enable(const struct options *options);
enum status command_disable(const struct options *options);
enum status command_reload(const struct options *options);
enum status command_restart(const struct options *options);
enum status command_config(const struct options *options);
enum status command_poll(const struct options *options);
enum status command_ping(const struct options *options);
enum status command_capture(const struct options *options);
enum status command_doctor(const struct options *options);
enum status command_doctor_or_loop(const struct options *options);
enum status command_demo(const struct options *options);
