# Checks the C files given against the layout:
# - a folder of lib/ includes only those before it, and of them only their public headers;
# - the folders that must work without DPDK do not reach it, even through another header;
# - a file of lib/engine calls only those that its meson.build lists before it.

function folder_of(path, parts) {
    split(path, parts, "/")
    return parts[1] "/" parts[2]
}

function included_by(line) {
    if (!sub(/^[ \t]*#[ \t]*include[ \t]*[<"]/, "", line))
        return ""
    sub(/[>"].*/, "", line)
    return line
}

function reaches_dpdk(header, path, line, found) {
    if (header ~ /^rte_/)
        return 1
    if (header == "" || header in known)
        return known[header]
    known[header] = found = 0
    path = "lib/" header
    while ((getline line < path) > 0)
        if (reaches_dpdk(included_by(line)))
            found = 1
    close(path)
    return known[header] = found
}

function complain(text) {
    print FILENAME ":" FNR ": " text
    failed = 1
}

# The next folder in the order, and the headers that others may include; "*" for all.
function layer(name, headers, list, i) {
    rank["lib/" name] = ++layers
    split(headers, list)
    for (i in list)
        public[name "/" list[i] ".h"] = 1
}

function is_public(header, folder) {
    folder = header
    sub(/\/.*/, "", folder)
    return header in public || (folder "/*.h") in public
}

# A program may have a folder of the same name as one of lib/.
function is_in_lib(header, line, found) {
    found = (getline line < ("lib/" header)) >= 0
    close("lib/" header)
    return found
}

# Notes each engine file's place, and the functions that it defines.
function read_engine(entry, path, line) {
    while ((getline entry < "lib/engine/meson.build") > 0) {
        if (!match(entry, /[a-z_]+\.c'/))
            continue
        path = "lib/engine/" substr(entry, RSTART, RLENGTH - 1)
        place[path] = ++places
        while ((getline line < path) > 0)
            if (line ~ /^[a-z]/ && line !~ /^static/ && match(line, /tb_[a-z0-9_]+\(/))
                home[substr(line, RSTART, RLENGTH - 1)] = path
        close(path)
    }
}

BEGIN {
    layer("base", "*")
    layer("wire", "*")
    layer("auth", "auth")
    layer("bfd", "bfd jitter")
    layer("shard", "arena directory policy shard wheel")
    layer("port", "clock device kind needs profile queue spec tap")
    layer("worker", "messages rcu worker")
    layer("export", "layout row seqlock writer")
    layer("client", "call common filter line paths treebeat")
    layer("config", "config edit model profile")
    layer("host", "host")
    layer("engine", "actions alarms change engine frames observer pause restore view")
    layer("lsp_ping", "command lsp_ping")
    layer("history", "causes headlines incidents query report schema writer")
    layer("api", "api stats")
    layer("metrics", "metrics")
    layer("frr", "frr")
    split("lib/base lib/wire lib/bfd lib/export lib/client lib/config lib/host lib/history " \
          "app/treebeat",
          names)
    for (i in names)
        without_dpdk[names[i]] = 1
    read_engine()
}

FNR == 1 {
    here = folder_of(FILENAME)
    if (here ~ /^lib/ && !(here in rank))
        complain(here " has no place in the order of scripts/layers.awk")
}

(header = included_by($0)) != "" {
    there = folder_of("lib/" header)
    if (header ~ /\.\.\//)
        complain("name " header " from the top of lib/")
    else if (here in rank && there in rank && rank[there] > rank[here])
        complain(here " may not include " there ", which comes after it")
    else if (there in rank && there != here && !is_public(header) && is_in_lib(header))
        complain(header " is private to " there)
    if (here in without_dpdk && reaches_dpdk(header))
        complain(here " may not use DPDK, which " header " brings in")
}

FILENAME in place && !/^ *\/?\*/ {
    for (rest = $0; match(rest, /tb_[a-z0-9_]+/); rest = substr(rest, RSTART + RLENGTH)) {
        name = substr(rest, RSTART, RLENGTH)
        if (name in home && substr(rest, 1, RSTART - 1) !~ /struct $/ &&
            place[home[name]] > place[FILENAME])
            complain(name " is in " home[name] ", which comes after this file")
    }
}

END {
    exit failed
}
