# Checks the #include lines of the C files given: a folder of lib/ includes only those before it,
# and the folders that must work without DPDK do not reach it, even through another header.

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

BEGIN {
    count = split("base wire auth bfd shard port worker export client config host control frr", order)
    for (i = 1; i <= count; i++)
        rank["lib/" order[i]] = i
    split("lib/wire lib/bfd lib/export lib/client lib/config app/treebeat", names)
    for (i in names)
        without_dpdk[names[i]] = 1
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
    if (here in without_dpdk && reaches_dpdk(header))
        complain(here " may not use DPDK, which " header " brings in")
}

END {
    exit failed
}
