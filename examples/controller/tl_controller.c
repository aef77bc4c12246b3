#include "tl_controller.h"

#include <string.h>

#define HEARTBEAT_NS INT64_C(100000000)
#define CFS_HEARTBEAT_NS INT64_C(500000000)
#define CLOCK_PATIENCE_NS INT64_C(500000000)

/* The driver's clock */

/* Saturates, since a packet may carry any time and any rate. */
static int64_t extrapolate(const tl_reading *reading, double rate, int64_t real_ns)
{
    const double passed_ns = rate * (double)(real_ns - reading->real_ns);
    if (passed_ns >= (double)INT64_MAX) {
        return INT64_MAX;
    }
    const int64_t step_ns = passed_ns > 0.0 ? (int64_t)passed_ns : 0;
    return reading->now_ns > INT64_MAX - step_ns ? INT64_MAX : reading->now_ns + step_ns;
}

static int64_t driver_time(const tl_clock *clock, int64_t real_ns)
{
    return extrapolate(&clock->best, clock->rate, real_ns);
}

static void follow(tl_clock *clock, const tl_command *command, int64_t real_ns)
{
    const tl_reading reading = {command->now_ns, real_ns};
    if (!clock->set || command->rate != clock->rate ||
        reading.now_ns >= driver_time(clock, real_ns)) {
        clock->set = true;
        clock->rate = command->rate;
        clock->best = reading;
        clock->behind = false;
    } else if (!clock->behind) {
        clock->behind = true;
        clock->behind_since_ns = real_ns;
        clock->runner_up = reading;
    } else {
        if (reading.now_ns >= extrapolate(&clock->runner_up, clock->rate, real_ns)) {
            clock->runner_up = reading;
        }
        if (real_ns - clock->behind_since_ns >= CLOCK_PATIENCE_NS) {
            clock->best = clock->runner_up;
            clock->behind = false;
        }
    }
}

/* Answers */

static void transmit(tl_controller *self, tl_kind kind, const tl_report *report)
{
    uint8_t packet[TL_MAX_PACKET_BYTES];
    const size_t size =
        tl_encode(&self->config.framing, kind, report, self->sequence_count++, packet);
    self->hooks.send(self->hooks.context, packet, size);
}

static void acknowledge(tl_controller *self, uint64_t number)
{
    const tl_report ack = {.number = number};
    transmit(self, TL_ACK, &ack);
}

/* Settling */

/* A fate that cannot be stored is neither acted on nor reported: the driver will ask again. */
static bool settle(tl_controller *self, const tl_report *report)
{
    self->holding = false;
    if (!self->hooks.store(self->hooks.context, report)) {
        return false;
    }
    self->record = *report;
    return true;
}

static void refuse(tl_controller *self, uint64_t number, tl_result result)
{
    const tl_report report = {.number = number, .result = result};
    if (settle(self, &report)) {
        transmit(self, TL_REPORT, &report);
    }
}

static bool inhibited(const tl_controller *self, const tl_command *burn)
{
    const bool real_time = burn->rate == 1.0 && self->clock.rate == 1.0;
    return !(real_time || self->config.any_rate) ||
           self->hooks.inhibited(self->hooks.context, burn);
}

static void fire_if_due(tl_controller *self, int64_t real_ns)
{
    const tl_command *burn = &self->held;
    if (!self->holding ||
        (burn->rate != 0.0 && driver_time(&self->clock, real_ns) < burn->fire_at_ns)) {
        return;
    }
    if (inhibited(self, burn)) {
        refuse(self, burn->number, TL_INHIBITED);
        return;
    }
    tl_report report = {.number = burn->number, .result = TL_FIRED, .count = burn->count};
    memcpy(report.on_time_ns, burn->on_time_ns, sizeof report.on_time_ns);
    if (settle(self, &report)) {
        self->burning = true;
        self->hooks.open_valves(self->hooks.context, burn);
    }
}

static void report_if_shut(tl_controller *self)
{
    if (!self->burning) {
        return;
    }
    tl_report measured = self->record;
    if (!self->hooks.valves_shut(self->hooks.context, measured.on_time_ns)) {
        return;
    }
    self->burning = false;
    /* If the measurement cannot be stored, the commanded on-times stand, so that a report is the
     * same after a reset as before it. */
    if (memcmp(measured.on_time_ns, self->record.on_time_ns, sizeof measured.on_time_ns) != 0) {
        (void)settle(self, &measured);
    }
    transmit(self, TL_REPORT, &self->record);
}

static void advance(tl_controller *self, int64_t real_ns)
{
    fire_if_due(self, real_ns);
    report_if_shut(self);
}

/* The table under "What the controller must do", row by row */

static void answer(tl_controller *self, const tl_command *command, int64_t real_ns)
{
    const uint64_t number = command->number;
    if (number < self->record.number || (self->holding && number < self->held.number)) {
        const tl_report stale = {.number = number, .result = TL_STALE};
        transmit(self, TL_REPORT, &stale);
    } else if (number == self->record.number && self->burning) {
        acknowledge(self, number);
    } else if (number == self->record.number) {
        transmit(self, TL_REPORT, &self->record);
    } else if (self->burning) {
        /* The record is in use until the valves shut. The driver will ask again. */
    } else if (command->kind == TL_FIRE && self->holding && number == self->held.number) {
        acknowledge(self, number);
    } else if (command->kind == TL_CANCEL) {
        refuse(self, number, TL_CANCELLED);
    } else if (command->count != self->config.thrusters) {
        refuse(self, number, TL_WRONG_LAYOUT);
    } else if (inhibited(self, command)) {
        refuse(self, number, TL_INHIBITED);
    } else if (command->rate != 0.0 && driver_time(&self->clock, real_ns) > command->fire_at_ns) {
        refuse(self, number, TL_LATE);
    } else {
        self->holding = true;
        self->held = *command;
        acknowledge(self, number);
    }
}

static void take(tl_controller *self, const tl_command *command, int64_t real_ns)
{
    if (command->kind != TL_CANCEL) {
        follow(&self->clock, command, real_ns);
    }
    if (command->kind != TL_CLOCK) {
        answer(self, command, real_ns);
    }
    advance(self, real_ns);
}

/* The interface */

bool tl_init(tl_controller *controller, const tl_config *config, const tl_hooks *hooks,
             const tl_report *record, int64_t real_ns)
{
    const unsigned max_apid = 0x7FFu;
    if (config->thrusters == 0u || config->thrusters > TL_MAX_THRUSTERS ||
        config->framing.command_apid > max_apid || config->framing.telemetry_apid > max_apid ||
        (record != NULL && (record->count > TL_MAX_THRUSTERS ||
                            (unsigned)record->result > (unsigned)TL_INHIBITED))) {
        return false;
    }
    memset(controller, 0, sizeof *controller);
    controller->config = *config;
    controller->hooks = *hooks;
    controller->next_heartbeat_ns = real_ns;
    if (record != NULL) {
        controller->record = *record;
    }
    return true;
}

void tl_receive_packet(tl_controller *controller, const uint8_t *packet, size_t size,
                       int64_t real_ns)
{
    tl_command command;
    if (tl_decode(&controller->config.framing, packet, size, &command)) {
        take(controller, &command, real_ns);
    }
}

void tl_receive_bytes(tl_controller *controller, const uint8_t *bytes, size_t size,
                      int64_t real_ns)
{
    tl_command command;
    for (size_t i = 0; i < size; i++) {
        if (tl_stream_push(&controller->stream, &controller->config.framing, bytes[i], &command)) {
            take(controller, &command, real_ns);
        }
    }
}

void tl_tick(tl_controller *controller, int64_t real_ns)
{
    advance(controller, real_ns);
    if (real_ns >= controller->next_heartbeat_ns) {
        const bool cfs = controller->config.framing.headers != TL_HEADERS_CCSDS;
        controller->next_heartbeat_ns = real_ns + (cfs ? CFS_HEARTBEAT_NS : HEARTBEAT_NS);
        transmit(controller, TL_HEARTBEAT, &controller->record);
    }
}
