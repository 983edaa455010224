#include "engine/network.h"

#include <algorithm>
#include <stdexcept>
#include <sys/socket.h>
#include <unistd.h>

namespace
{

constexpr uint64_t CONTROL_TICK_NS = 10 * TB_MS;

// As AF_PACKET gives it: perhaps without its first tag, and cut if it is too long.
tb_frame describe(Bytes &bytes, bool strip)
{
    tb_frame frame{};
    if (strip && (frame.vlan = tb_frame_vlan(bytes.data(), bytes.size())) != 0) {
        frame.service_tag = bytes[12] == 0x88;
        bytes.erase(bytes.begin() + 12, bytes.begin() + 16);
    }
    frame.data = bytes.data();
    frame.size = std::min<size_t>(bytes.size(), TB_FRAME_MAX);
    frame.cut = frame.size < bytes.size();
    return frame;
}

void queue_receive(tb_queue *base, tb_burst *burst)
{
    auto *queue = static_cast<Queue *>(base);
    queue->taken.clear();
    burst->count = 0;
    while (!queue->starved && !queue->waiting.empty() && burst->count < TB_BURST) {
        Bytes &frame = queue->taken.emplace_back(std::move(queue->waiting.front().second));
        burst->arrival_ns[burst->count] = queue->waiting.front().first;
        burst->frames[burst->count++] = describe(frame, queue->node->options.strips_vlans);
        queue->waiting.pop_front();
    }
    burst->drained = queue->waiting.empty() && !queue->starved;
    burst->lost = queue->starved;
    burst->stamped = queue->node->options.stamped;
    burst->now_ns = queue->node->network.now_ns;
}

unsigned queue_reserve(tb_queue *base, uint8_t **buffers, unsigned count)
{
    auto *queue = static_cast<Queue *>(base);
    for (unsigned i = 0; i < count; i++)
        buffers[i] = queue->buffers[i];
    return queue->starved ? 0 : count;
}

unsigned queue_send(tb_queue *base, const uint16_t *sizes, unsigned count)
{
    auto *queue = static_cast<Queue *>(base);
    if (queue->jammed)
        return 0;
    for (unsigned i = 0; i < count; i++)
        queue->node->network.transmit(*queue->node,
                                      {queue->buffers[i], queue->buffers[i] + sizes[i]});
    return count;
}

tb_drop queue_send_long(tb_queue *base, const uint8_t *frame, size_t size)
{
    auto *queue = static_cast<Queue *>(base);
    if (queue->jammed)
        return TB_DROP_TX_FULL;
    queue->node->network.transmit(*queue->node, {frame, frame + size});
    return TB_ACCEPT;
}

uint64_t read_clock(void *network)
{
    return static_cast<Network *>(network)->now_ns;
}

Json hold(json_t *value)
{
    return {json_incref(value), json_decref};
}

// Takes one line of an answer, and returns whether it was the last.
bool take_line(const std::string &line, Reply &reply)
{
    Json json(json_loads(line.c_str(), 0, nullptr), json_decref);
    if (json_t *item = json_object_get(json.get(), "item")) {
        reply.items.push_back(hold(item));
        return false;
    }
    reply.ok = json_is_true(json_object_get(json.get(), "ok"));
    reply.usage = json_is_true(json_object_get(json.get(), "usage"));
    reply.result = hold(json_object_get(json.get(), "result"));
    if (const char *error = json_string_value(json_object_get(json.get(), "error")))
        reply.error = error;
    return true;
}

} // namespace

Node::Node(Network &network, const std::string &yaml, const NodeOptions &options, uint8_t number)
    : network(network), options(options), mac{{2, 0, 0, 0, 0, number}},
      worker_stalled(options.workers)
{
    // The queues of the first device come first. A second one is there if a port names it.
    tb_link links[2] = {};
    for (unsigned i = 0; i < options.workers + (yaml.find("device: spare") != yaml.npos); i++) {
        Queue &queue = *queues.emplace_back(std::make_unique<Queue>());
        static_cast<tb_queue &>(queue) = {queue_receive, queue_reserve, queue_send,
                                          options.depth, false,         queue_send_long};
        queue.node = this;
        tb_link &link = links[i / options.workers];
        link.queues[i % options.workers] = &queue;
        link.mac = mac;
        link.check_mac = true;
        link.partial_checksums = options.partial_checksums;
    }

    tb_error error{};
    std::vector<int> zeros(options.workers);
    tb_engine_options wanted{};
    wanted.config = tb_config_parse(yaml.data(), yaml.size(), "test.yaml", &error);
    wanted.links = links;
    wanted.worker_count = options.workers;
    wanted.cores = wanted.nodes = zeros.data();
    wanted.clock = {read_clock, &network};
    wanted.wall_offset_ns = Network::EPOCH_NS;
    wanted.seed = number;
    wanted.repeatable = true;
    wanted.event_ring_most = 16384;
    if (!wanted.config || !(engine = tb_engine_create(&wanted, &error)))
        throw std::runtime_error(error.text);

    tb_problem problem;
    reader = tb_reader_open_fd(tb_engine_export_fd(engine), TB_READ_FROM_START, &problem);
    ping = tb_ping_create(engine, &error);
    tb_engine_observe(engine, tb_ping_observer(ping));
    loop = event_base_new();
    tb_api_options api_options{};
    api_options.engine = engine;
    api_options.ping = ping;
    api_options.events = loop;
    api = tb_api_create(&api_options);
    set_link(true);
}

Node::~Node()
{
    tb_api_destroy(api);
    tb_ping_destroy(ping);
    event_base_free(loop);
    tb_reader_close(reader);
    tb_engine_destroy(engine);
}

void Node::receive(const Bytes &frame)
{
    Queue &queue = *queues[steer ? steer(frame) % queues.size() : 0];
    if (queue.waiting.size() < options.depth)
        queue.waiting.emplace_back(network.now_ns, frame);
    else
        overflowed++;
}

void Node::set_link(bool up)
{
    tb_device_status status = engine->devices[0].status;
    status.link_up = up;
    tb_engine_set_device(engine, 0, &status);
}

bool Node::step()
{
    bool busy = false;
    for (unsigned i = 0; i < options.workers; i++)
        busy |= !worker_stalled[i] && tb_worker_step(tb_engine_worker(engine, i));
    if (!control_stalled) {
        busy |= tb_engine_step(engine);
        busy |= tb_api_step(api);
    }
    tb_event_info event;
    while (tb_reader_next(reader, &event, 0) > 0)
        events.push_back(event);
    return busy;
}

Reply Node::call(const std::string &request)
{
    int ends[2];
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    tb_api_adopt(api, ends[1]);

    Reply reply;
    std::string unsent = request + "\n", text;
    bool answered = network.run_until(
        [&] {
            char buffer[65536];
            unsent.erase(
                0, std::max<ssize_t>(send(ends[0], unsent.data(), unsent.size(), MSG_NOSIGNAL), 0));
            event_base_loop(loop, EVLOOP_NONBLOCK);
            for (ssize_t size; (size = read(ends[0], buffer, sizeof(buffer))) > 0;)
                text.append(buffer, size);
            size_t start = 0;
            for (size_t end; (end = text.find('\n', start)) != std::string::npos; start = end + 1) {
                if (take_line(text.substr(start, end - start), reply))
                    return true;
            }
            text.erase(0, start);
            return false;
        },
        600 * TB_SECOND);
    EXPECT_TRUE(answered) << request;
    close(ends[0]);
    return reply;
}

std::string Node::apply(const std::string &yaml)
{
    tb_error error{};
    tb_config *next = tb_config_parse(yaml.data(), yaml.size(), "test.yaml", &error);
    return next && apply_config(engine, next, &error) ? "" : error.text;
}

std::vector<tb_session_info> Node::sessions(int type)
{
    std::vector<tb_session_info> found;
    tb_session_info session;
    for (uint32_t slot = 0; tb_reader_session(reader, &slot, &session) > 0;) {
        if (type < 0 || session.type == type)
            found.push_back(session);
    }
    return found;
}

tb_session_info Node::session(int type)
{
    std::vector<tb_session_info> found = sessions(type);
    EXPECT_EQ(found.size(), 1u) << "sessions of type " << tb_type_word(type);
    return found.empty() ? tb_session_info{} : found[0];
}

std::vector<tb_event_info> Node::changes_to(int state) const
{
    std::vector<tb_event_info> found;
    for (const tb_event_info &event : events) {
        if (event.type == TB_EVENT_STATE && event.session.state == state)
            found.push_back(event);
    }
    return found;
}

size_t Node::alarms(const std::string &id) const
{
    return std::count_if(events.begin(), events.end(), [&](const tb_event_info &event) {
        return event.type == TB_EVENT_ALARM && !event.cleared && id == event.alarm.id;
    });
}

const tb_worker_stats &Node::stats(unsigned worker) const
{
    return engine->shards[worker].worker->stats;
}

Node &Network::add(const std::string &yaml, const NodeOptions &options)
{
    return *nodes.emplace_back(std::make_unique<Node>(*this, yaml, options, ++last_number));
}

Node &Network::add_again(uint8_t number, const std::string &yaml, const NodeOptions &options)
{
    return *nodes.emplace_back(std::make_unique<Node>(*this, yaml, options, number));
}

void Network::remove(Node &node)
{
    nodes.erase(
        std::find_if(nodes.begin(), nodes.end(), [&](auto &each) { return each.get() == &node; }));
}

void Network::at(uint64_t time_ns, std::function<void()> action)
{
    actions.emplace(time_ns, std::move(action));
}

void Network::transmit(Node &from, Bytes frame)
{
    Sent sent{now_ns, std::move(frame), {}, false};
    sent.parsed =
        tb_packet_parse(sent.frame.data(), sent.frame.size(), 0, &sent.packet) == TB_ACCEPT;
    if (listener)
        listener(from, sent);
    for (auto &node : nodes) {
        Node *to = node.get();
        bool addressed = (sent.frame[0] & 1) ||
                         memcmp(sent.frame.data(), &to->engine->plane.ports[0].mac, 6) == 0;
        if (to == &from || !addressed || (passes && !passes(from, *to, sent)))
            continue;
        at(now_ns + latency_ns, [this, to, frame = sent.frame] {
            if (std::any_of(nodes.begin(), nodes.end(),
                            [&](auto &each) { return each.get() == to; }))
                to->receive(frame);
        });
    }
    if (from.recording)
        from.sent.push_back(std::move(sent));
}

// Does all that is due now, and moves the clock to when more will be.
void Network::step_to(uint64_t limit_ns)
{
    for (unsigned quiet = 0; quiet < 2;) {
        bool busy = false;
        for (; !actions.empty() && actions.begin()->first <= now_ns; busy = true)
            actions.extract(actions.begin()).mapped()();
        for (auto &node : nodes)
            busy |= node->step();
        quiet = busy ? 0 : quiet + 1;
    }

    uint64_t next_ns = std::min(limit_ns, now_ns + CONTROL_TICK_NS);
    if (!actions.empty())
        next_ns = std::min(next_ns, actions.begin()->first);
    for (auto &node : nodes) {
        if (!node->control_stalled)
            next_ns = tb_engine_next_ns(node->engine, next_ns);
        for (unsigned i = 0; i < node->options.workers; i++) {
            if (!node->worker_stalled[i])
                next_ns = std::min(
                    next_ns, tb_worker_rest_until(tb_engine_worker(node->engine, i), next_ns));
        }
    }
    // A worker that cannot read its queue has a timer due, and can do nothing about it yet.
    now_ns = std::min(limit_ns, std::max(next_ns, now_ns + 1));
}

void Network::run(uint64_t duration_ns)
{
    uint64_t end_ns = now_ns + duration_ns;
    while (now_ns < end_ns)
        step_to(end_ns);
    step_to(end_ns);
}

bool Network::run_until(const std::function<bool()> &condition, uint64_t limit_ns)
{
    for (uint64_t end_ns = now_ns + limit_ns; now_ns < end_ns; step_to(end_ns)) {
        if (condition())
            return true;
    }
    return condition();
}

tb_addr address(const char *text)
{
    tb_addr parsed;
    EXPECT_TRUE(tb_addr_parse(text, &parsed)) << text;
    return parsed;
}
