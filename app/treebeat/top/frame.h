/* Lays a sample out as lines. What matters least is left out of a small screen first. */
#pragma once

#include "top/sample.h"

void frame_draw(const struct sample *sample, unsigned width, unsigned height,
                void (*emit)(enum tone tone, const char *line));
