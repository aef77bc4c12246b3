/* The controller's rules, as docs/thruster_link.md gives them.
 *
 * There is no heap, no I/O and no global state here: the host owns the struct, supplies the hooks
 * and passes in the time. Call everything from one task. `real_ns` is any monotonic clock.
 */
#ifndef TL_CONTROLLER_H
#define TL_CONTROLLER_H

#include "tl_packets.h"

typedef struct {
    void *context; /* Handed to each hook. No hook may call back into the controller. */

    /* Send a packet, or drop it if that would block: the driver asks again. */
    void (*send)(void *context, const uint8_t *packet, size_t size);

    /* Replace the record. Return true only once it would survive a reset. */
    bool (*store)(void *context, const tl_report *record);

    /* Open the valves together, and time their shutting yourself. The on-times are on the
     * driver's clock, which runs at the burn's `rate`. */
    void (*open_valves)(void *context, const tl_command *burn);

    /* True once all have shut. The array holds the commanded on-times: change what you measure. */
    bool (*valves_shut)(void *context, uint64_t delivered_ns[TL_MAX_THRUSTERS]);

    /* True while something of your own, such as a safety switch, forbids this burn. */
    bool (*inhibited)(void *context, const tl_command *burn);
} tl_hooks;

typedef struct {
    tl_framing framing;
    size_t thrusters;  /* 1 to TL_MAX_THRUSTERS */
    bool any_rate;     /* For simulations only: with real valves, only a rate of 1 may fire. */
} tl_config;

/* One reading of the driver's clock, and when it came. */
typedef struct {
    int64_t now_ns;
    int64_t real_ns;
} tl_reading;

typedef struct {
    bool set;
    double rate;
    tl_reading best;
    bool behind;             /* Every reading since `behind_since_ns` was earlier than `best`, */
    int64_t behind_since_ns;
    tl_reading runner_up;    /* and this is the furthest ahead of them. */
} tl_clock;

typedef struct {
    tl_config config;
    tl_hooks hooks;
    tl_stream stream;
    tl_clock clock;
    tl_report record;
    bool burning;            /* The valves of the record's burn are open. */
    bool holding;
    tl_command held;
    uint16_t sequence_count;
    int64_t next_heartbeat_ns;
} tl_controller;

/* Start from the stored record, or from NULL the first time. False if either is out of range. */
bool tl_init(tl_controller *controller, const tl_config *config, const tl_hooks *hooks,
             const tl_report *record, int64_t real_ns);

/* Take one whole packet: a datagram, or a message from the software bus. */
void tl_receive_packet(tl_controller *controller, const uint8_t *packet, size_t size,
                       int64_t real_ns);

/* Take whatever bytes a serial line has brought. */
void tl_receive_bytes(tl_controller *controller, const uint8_t *bytes, size_t size,
                      int64_t real_ns);

/* Fire, report and send heartbeats. A burn starts at most one interval between calls late. */
void tl_tick(tl_controller *controller, int64_t real_ns);

#endif
