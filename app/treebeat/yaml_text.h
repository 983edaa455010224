/* JSON values in the configuration's own notation. */
#pragma once

#include <jansson.h>

/* One line of YAML in flow style, safe for a terminal, for the caller to free. */
char *yaml_text(json_t *value);
